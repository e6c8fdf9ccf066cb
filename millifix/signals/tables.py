"""Reads Galileo's code tables, which cannot be generated and may not be redistributed."""

import hashlib
import re

from millifix.errors import InputError
from millifix.files import FileSource, decode_text, read_whole
from millifix.signals import galileo_e5a

_CODES_PER_TABLE = 50
_LIMIT_BYTES = 4_000_000
# The SHA-256 of a table's upper-case hex digits both names it and proves it whole.
_NAMES_BY_DIGEST = {
    "917e099bc011ec9c4f7cb6213c6e76224f2f764b366fda72aecd868f1f528840": "E1-B",
    "eb3f6f66af208fb44cb300928b955cdb6079a143834d21573c5853d27e742f3a": "E1-C",
}
TABLE_NAMES = tuple(_NAMES_BY_DIGEST.values())  # those that L1 needs
_E5A_DIGEST = "d10f9cc11b1a7faef434f02ddb7c39c9dd6d35a2169b822922b287b533a66778"

_CSV_ROW = re.compile(r'"?[0-9]+"?\s*[,;\t] *"?([0-9A-F]+)"?')
_E5A_ROW = re.compile(r"[0-9]+\W+([0-7]{1,5})\W+([0-7]{1,5})\W+([0-9A-F]{25})\b")
_PYTHON_OPENING = re.compile(r"E1[BC]\s*=\s*[(\[]")
_PYTHON_FRAGMENT = re.compile(r"'([0-9A-F]+)'")


def read_code_tables(content: FileSource) -> dict[str, bytes]:
    """Read Galileo's code tables from a file. Pass the result to `locate` as `codes`.

    Args:
        content: A path, bytes or a binary file, compressed or not. For E1, it is PocketSDR's
            `sdr_code_gal.py`, or a CSV file with the columns `prn,hex`. For E5a, it is a CSV file with the
            columns `prn,i_start_octal,q_start_octal,q_secondary_hex`.

    Returns:
        The tables by name. Use `|` to combine the tables of several files.

    Raises:
        InputError: The file holds no table, or a table has been cut short or altered.

    Examples:
        >>> codes = read_code_tables("galileo_e1b.csv") | read_code_tables("galileo_e1c.csv")
        >>> sorted(codes)
        ['E1-B', 'E1-C']
    """
    text = decode_text(read_whole(content, limit_bytes=_LIMIT_BYTES))
    lines = [line.partition("#")[0].strip() for line in text.upper().splitlines()]
    candidates = _tables_in_python(lines) or _tables_in_csv(lines)
    tables = _e5a_table(lines)
    if not candidates and not tables:
        raise InputError(
            "The file holds no Galileo code table. "
            "Give a CSV file with the columns prn and hex, or PocketSDR's sdr_code_gal.py.",
            field="codes",
        )
    for digits in candidates:
        name = _NAMES_BY_DIGEST.get(hashlib.sha256(digits.encode()).hexdigest())
        if name is None:
            raise InputError(
                "A code table in the file matches neither Galileo E1-B nor E1-C, each of which has 50 "
                "codes of 1023 hex digits. It is cut short or altered: fetch it again.",
                field="codes",
            )
        tables[name] = bytes.fromhex(digits)
    return tables


def _e5a_table(lines: list[str]) -> dict[str, bytes]:
    rows = [row for line in lines if (row := _E5A_ROW.match(line.lstrip('"')))]
    if not rows:
        return {}
    table = "\n".join(f"{row[1]:0>5},{row[2]:0>5},{row[3]}" for row in rows).encode()
    if hashlib.sha256(table).hexdigest() != _E5A_DIGEST:
        raise InputError(
            "The table in the file is not Galileo E5a's, which has 50 rows of two start values in octal and "
            "a secondary code of 25 hex digits. It is cut short or altered: fetch it again.",
            field="codes",
        )
    return {galileo_e5a.TABLE: table}


def _tables_in_csv(lines: list[str]) -> list[str]:
    codes = [row[1] for line in lines if (row := _CSV_ROW.fullmatch(line))]
    starts = range(0, len(codes), _CODES_PER_TABLE)
    return ["".join(codes[start : start + _CODES_PER_TABLE]) for start in starts]


def _tables_in_python(lines: list[str]) -> list[str]:
    """Collect the quoted fragments of each tuple or list. The source is only ever read as text."""
    tables: list[list[str]] = []
    is_open = False
    for line in lines:
        if _PYTHON_OPENING.match(line):
            tables.append([])
            is_open = True
        if is_open:
            tables[-1] += _PYTHON_FRAGMENT.findall(line)
            is_open = not line.endswith((")", "]"))
    return ["".join(fragments) for fragments in tables]
