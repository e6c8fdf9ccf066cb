// Signing in, and choosing the page from the address's fragment: #/PAGE/ID?QUERY.

import { get, key, redeem, setKey } from "./api.js";
import { card, choice, el, empty, field, form } from "./dom.js";
import { chooseZone, ZONE } from "./zone.js";

const [main, nav, account] = ["main", "nav", ".account"].map((selector) => document.querySelector(selector));
const isAdmin = ({ role }) => role === "admin";
const MENU = [
  ["", "Fleet", () => true],
  ["alerts", "Alerts", ({ role }) => role !== "device"],
  ["upload", "Upload", ({ role }) => role !== "viewer"],
  ["upload", "Recordings", ({ role }) => role === "viewer"],
  ["geofences", "Geofences", ({ role }) => role !== "device"],
  ["devices", "Devices", isAdmin],
  ["webhooks", "Webhooks", isAdmin],
  ["status", "Status", ({ role, group }) => role !== "device" && !group], // it covers every group
];
const VIEWS = new Map([
  ["", "fleet"],
  ["device", "track"],
  ["batch", "track"],
  ...["alerts", "fix", "upload", "geofences", "devices", "webhooks", "status"].map((name) => [name, name]),
]);
let session;
let leaving = new AbortController();

function zoneChooser() {
  const local = Intl.DateTimeFormat().resolvedOptions().timeZone.replaceAll("_", " ");
  const select = choice(
    { UTC: "UTC", local: `Local (${local})` },
    { "aria-label": "Time zone", onchange: () => chooseZone(select.value) },
  );
  select.value = ZONE;
  return select;
}

function signIn(notice) {
  const input = el("input", { name: "key", type: "password", required: true, autocomplete: "off" });
  const enter = form("Sign in", [field("Key", input)], async (given) => {
    setKey(given.key.trim());
    session = await get("/session").catch((error) => {
      setKey(null);
      const causes = {
        401: "That key is not known, or was revoked.",
        403: "That key can only send snapshots. Use another.",
      };
      throw new Error(causes[error.status] ?? error.message);
    });
    show();
  });
  const hint =
    "Use the admin key that the service showed at its first start, or any key made since. This tab alone keeps it.";
  const box = card(
    null,
    el("h1", {}, "Sign in"),
    notice && el("p", { class: "notice" }, notice),
    el("p", { class: "soft" }, hint),
    enter,
  );
  nav.replaceChildren();
  account.replaceChildren();
  main.replaceChildren(el("div", { class: "page" }, el("div", { class: "narrow" }, box)));
  input.focus();
}

function signOut(notice) {
  leaving.abort();
  session = null;
  setKey(null);
  signIn(notice);
}

async function welcome(token) {
  history.replaceState(null, "", "#/");
  try {
    setKey(await redeem(token));
    session = null;
  } catch (error) {
    if (!key()) return signIn(error.message);
  }
  show();
}

/** Keep a page's choices in its address, without showing it afresh. */
function remember(choices) {
  const query = new URLSearchParams(Object.entries(choices).filter(([, value]) => value))
    .toString()
    .replaceAll("%3A", ":");
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + (query && `?${query}`));
}

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [path, search] = location.hash.split("?");
  if (path.startsWith("#/welcome/")) return welcome(path.split("/")[2]);
  if (!key()) return signIn();
  const root = el("div", { class: "page" }, el("p", { class: "empty", role: "status" }, "Loading…"));
  main.replaceChildren(root);
  try {
    const [page = "", id] = path.split("/").slice(1).map(decodeURIComponent);
    session ??= await get("/session");
    const offered = MENU.filter(([, , suits]) => suits(session));
    nav.replaceChildren(
      ...offered.map(([name, text]) =>
        el("a", { href: `#/${name}`, "aria-current": name === page && "page" }, text),
      ),
    );
    account.replaceChildren(
      zoneChooser(),
      el("a", { href: "/docs" }, "API"),
      el("button", { onclick: () => signOut() }, "Sign out"),
    );
    if (!VIEWS.has(page)) return root.replaceChildren(empty("There is no such page."));
    const view = await import(`./views/${VIEWS.get(page)}.js`);
    if (signal.aborted) return;
    const query = Object.fromEntries(new URLSearchParams(search));
    await view.render(root, { page, id, query, remember, session, signal, reload: show });
    if (signal.aborted) return;
    document.title = `${root.querySelector("h1").textContent} · Millifix`;
    main.focus({ preventScroll: true });
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return signOut("Your key no longer works.");
    const again = el("p", {}, el("button", { onclick: show }, "Try again"));
    root.className = "page";
    root.replaceChildren(
      card("This page could not be shown", el("p", { class: "bad", role: "alert" }, error.message), again),
    );
  }
}

addEventListener("hashchange", show);
show();
