// What dropped files are, as far as is needed to choose where to send them.

const HEAD_BYTES = 2048;
const BLOCK_BYTES = 512;
const ORBITS_NAME = /\.(rnx|nav|sp3|\d\d[nlpq])(\.(gz|bz2|zip|z))?$/i;
const OBSERVATIONS = /^.{0,40}(OBSERVATION DATA|COMPACT RINEX)/i;
const OBSERVATIONS_NAME = /_[a-z]O\.rnx(\.\w+)?$/i;
const PART_NAME = /\.(bin|dat|tag|hdr|sdrx|sigmf-meta|sigmf-data)$|^metadata\.csv$/i;

async function headOf(file) {
  const start = new Uint8Array(await file.slice(0, HEAD_BYTES).arrayBuffer());
  if (start[0] !== 0x1f || start[1] !== 0x8b) return new TextDecoder().decode(start);
  const reader = file.stream().pipeThrough(new DecompressionStream("gzip")).getReader();
  const { value } = await reader.read().catch(() => ({}));
  reader.cancel().catch(() => {});
  return new TextDecoder().decode(value?.slice(0, HEAD_BYTES));
}

async function kindOf(file) {
  const head = await headOf(file);
  if (OBSERVATIONS.test(head) || OBSERVATIONS_NAME.test(file.name)) return "recording";
  if (/RINEX VERSION|^#[cd][PV]\d{4}/.test(head) || ORBITS_NAME.test(file.name)) return "orbits";
  if (/^\W*prn\W+hex/i.test(head) || /\.py(\.gz)?$/i.test(file.name)) return "codes";
  return PART_NAME.test(file.name) ? "part" : "recording";
}

/** POSIX's ustar, with only the fields that a reader needs. */
function tar(files, name, pathOf = (file) => file.name) {
  const encoder = new TextEncoder();
  const pieces = files.flatMap((file) => {
    const header = new Uint8Array(BLOCK_BYTES);
    const put = (offset, text) => header.set(encoder.encode(text), offset);
    header.set(encoder.encode(pathOf(file)).slice(-100));
    put(100, "0000644");
    put(124, file.size.toString(8).padStart(11, "0"));
    put(148, "        0"); // the checksum counts itself as spaces; then the type
    put(257, "ustar\x0000");
    put(
      148,
      `${header
        .reduce((sum, byte) => sum + byte)
        .toString(8)
        .padStart(6, "0")}\0`,
    );
    return [header, file, new Uint8Array(-file.size & (BLOCK_BYTES - 1))];
  });
  return new File([...pieces, new Uint8Array(2 * BLOCK_BYTES)], name);
}

/** Each file with its path. */
async function filesIn(entry) {
  if (entry.isFile)
    return [[await new Promise((resolve, reject) => entry.file(resolve, reject)), entry.fullPath.slice(1)]];
  const reader = entry.createReader();
  const found = [];
  while (true) {
    const some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!some.length) return found;
    found.push(...(await Promise.all(some.map(filesIn))).flat());
  }
}

/**
 * Returns `{kind, file}`s, with orbits and codes first so that no recording waits for them. Files that mean little apart,
 * such as a SigMF pair or a tracker's many .bin files, become one recording, and so does each folder.
 */
export async function sortOut(files, folders = []) {
  const kinds = (some) => Promise.all(some.map(async (file) => ({ kind: await kindOf(file), file })));
  const sorted = await kinds(files);
  for (const folder of folders) {
    const paths = new Map(await filesIn(folder));
    const inside = await kinds([...paths.keys()]);
    const isRecorded = ({ kind }) => kind === "part" || kind === "recording";
    const recorded = inside.filter(isRecorded).map(({ file }) => file);
    sorted.push(...inside.filter((each) => !isRecorded(each)));
    if (recorded.length || !inside.length)
      sorted.push({ kind: "recording", file: tar(recorded, folder.name, (file) => paths.get(file)) });
  }
  const of = (kind) => sorted.filter((each) => each.kind === kind);
  const parts = of("part").map(({ file }) => file);
  const joined = parts.length > 1 ? [tar(parts, `${parts.length} files`)] : parts;
  return [
    ...of("codes"),
    ...of("orbits"),
    ...of("recording"),
    ...joined.map((file) => ({ kind: "recording", file })),
  ];
}

/** Call it during the drop, since a browser then forgets the items. */
export function sortOutDrop({ items }) {
  const dropped = [...items]
    .filter(({ kind }) => kind === "file")
    .map((item) => ({ file: item.getAsFile(), entry: item.webkitGetAsEntry() }));
  const isFolder = ({ entry }) => entry?.isDirectory;
  return sortOut(
    dropped.filter((each) => !isFolder(each)).map(({ file }) => file),
    dropped.filter(isFolder).map(({ entry }) => entry),
  );
}
