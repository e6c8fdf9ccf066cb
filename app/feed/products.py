"""The navigation files that each archive keeps for a day, in the order in which to ask for them."""

from dataclasses import dataclass
from datetime import date

REWRITTEN_DAYS = 2  # for so long after a day, the archives still add to its files or replace them

_DLR_RENAMED = date(2019, 11, 25)
_GZIP_SINCE = date(2020, 12, 1)  # CDDIS went from .Z to .gz about then, so both are tried near this date
_LAST_YEAR_OF_WRD_U = 2017  # BKG's files of 2016 have this name; when it ended is not known


@dataclass(frozen=True)
class Product:
    path: str
    is_final: bool  # of a finished day, and unlikely to be bettered
    is_mixed: bool = True  # not GPS alone


def choices(source: str, day: date, *, age_days: int) -> list[list[Product]]:
    """Best first. The products of one choice are taken together, since each may hold what another lacks."""
    return {"bkg": _bkg, "cddis": _cddis}[source](day, age_days) if age_days >= 0 else []


def _bkg(day: date, age_days: int) -> list[list[Product]]:
    def path(product: str) -> str:
        return f"{day:%Y/%j}/{_long_name(product, day)}"

    is_old = age_days > REWRITTEN_DAYS
    merged = [[Product(path(name), True)] for name in ("BRDC00IGS_R", "BRDM00DLR_S", "BRD400DLR_S")]
    # The first grows every quarter of an hour, from streams. The second grows hourly, from stations' files.
    growing = [Product(path("BRDC00WRD_S"), False), Product(path("BRDC00WRD_R"), is_old)]
    if day.year <= _LAST_YEAR_OF_WRD_U:
        growing.append(Product(path("BRDC00WRD_U"), True))
    if not is_old:
        return [*merged, growing] if age_days else [growing]
    gps = [[Product(f"{day:%Y/%j}/brdc{day:%j0.%y}n{end}", True, is_mixed=False)] for end in _endings(day)]
    return [*merged, growing, *gps]


def _cddis(day: date, age_days: int) -> list[list[Product]]:
    daily = f"data/daily/{day:%Y}"
    endings = _endings(day)
    dlr = "BRDM00DLR_R" if day < _DLR_RENAMED else "BRDM00DLR_S"
    mixed = [
        Product(f"{daily}/brdc/{_long_name('BRDC00IGS_R', day)}", age_days > 1),
        Product(f"{daily}/{day:%j/%y}p/{_long_name(dlr, day)}", age_days > 1),
    ]
    gps = [
        Product(f"{daily}/{folder}/brdc{day:%j0.%y}n{end}", age_days > REWRITTEN_DAYS, is_mixed=False)
        for end in endings
        for folder in (f"{day:%j/%y}n", "brdc")
    ]
    hourly = [
        Product(f"data/hourly/{day:%Y/%j}/hour{day:%j0.%y}n{end}", False, is_mixed=False) for end in endings
    ]
    if age_days <= 1:  # the mixed files may still be partial, and the hourly one reach further
        return [[*mixed, *hourly], *([product] for product in gps)]
    return [[product] for product in (*mixed, *gps, *hourly)]


def _long_name(product: str, day: date) -> str:
    return f"{product}_{day:%Y%j}0000_01D_MN.rnx.gz"


def _endings(day: date) -> list[str]:
    gzip_days = (day - _GZIP_SINCE).days
    return [ending for ending, fits in ((".gz", gzip_days > -7), (".Z", gzip_days < 7)) if fits]
