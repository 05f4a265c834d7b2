"""Files that are not read. Each is named for what it is, with a way to get its events all the same."""

import re
import zipfile

from quakelazy.errors import InputError
from quakelazy.files import AnyPath

PAGE_TAGS = "(?i:html|head|meta|title|body|h[1-6]|div|p|br|pre|table)"
_UNPACK = "unpack it and name the files to read"
_ASK = "get the catalog from its source as CSV or QuakeML, or copy its table into a spreadsheet and save that as CSV"
_GIS = "export its points as GeoJSON or CSV, as `ogr2ogr -f GeoJSON events.json FILE` does"
_ZMAP = "columns=['lon', 'lat', 'year', 'month', 'day', 'mag', 'depth', 'hour', 'minute']"
_FORECAST = "read it with ql.read_forecast"


def _load(call: str) -> str:
    return f"load it with ql.as_catalog({call})"


_OBSPY = _load("obspy.read_events(path)")
_UCERF3 = _load("csep.load_catalog_forecast(path, type='ucerf3')")
_WEB_PAGE = (
    "a web page (HTML), which is no catalog format",
    f"download the data that it links to, or if it shows a table, {_load('pandas.read_html(path)[0]')}",
)
# What a file is and the remedy, by the bytes that it begins with.
_BINARY = {
    rb"%PDF": ("a PDF document", _ASK),
    rb"\{\\rtf": ("a rich text (RTF) document", "save it as plain text"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _ASK),
    rb"MATLAB 7\.3 MAT-file": (
        "a MATLAB file of version 7.3",
        "if it holds ZMAP's matrix `a`, " + _load(f"h5py.File(path)['a'][:9].T, {_ZMAP}"),
    ),
    # One catalog begins with its version. A set begins with its size, and is all that pyCSEP 0.8 reads rightly.
    rb"\0[\1-\3]\0": (
        "a single UCERF3-ETAS catalog",
        f"make it a set of one by putting bytes([0, 0, 0, 1]) before it, and {_UCERF3}",
    ),
    rb"(?s)\0...\0[\1-\3]": ("a set of UCERF3-ETAS catalogs", _UCERF3),
    rb"\x89HDF|CDF[\x01\x02\x05]": (
        "an HDF5 or NetCDF file",
        f"if it is a forecast, {_FORECAST}; if it lists events, {_load('xarray.open_dataset(path).to_dataframe()')}",
    ),
    rb"SQLite format 3": ("an SQLite database or a GeoPackage", _load("pandas.read_sql(query, connection)")),
    rb"\x00\x00\x27\x0a": ("a shapefile", _GIS),
    rb"ARROW1": ("an Arrow (Feather) file", _load("polars.read_ipc(path)")),
    rb"\x93NUMPY": ("a NumPy array", _load("numpy.load(path), columns=[...]")),
    rb"\x80[\x02-\x05]": ("a Python pickle", f"if you trust its source, {_load('pandas.read_pickle(path)')}"),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a 7z, RAR or Zstandard archive", _UNPACK),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", _UNPACK),
}
# By the name of a member.
_ZIPPED = {
    r"Index/Document\.iwa": ("a Numbers or Pages document", "export it as .xlsx or CSV"),
    r"word/document\.xml": ("a Word document", "copy its table into a spreadsheet and save that as CSV"),
    r".*\.shp": ("a zipped shapefile", f"unpack it and {_GIS}"),
    r"doc\.kml": ("a Google Earth (KMZ) file", _ASK),
}
# By the root element, in lower case.
_XML = {
    "seiscomp": ("SeisComP XML", _OBSPY),
    "kml": ("a Google Earth (KML) file", _ASK),
    "rss": ("a news feed (RSS)", _ASK),
    "feed": ("a news feed (Atom)", _ASK),
    "fdsnstationxml": ("StationXML, which lists stations", "ask the event service, not the station service"),
    "csepforecast": ("a CSEP forecast", _FORECAST),
    "html": _WEB_PAGE,
}
# By a line near the start. These count only where no header is found.
_TEXT = {
    r"DATA_TYPE +BULLETIN +GSE2": ("a GSE2 bulletin", _OBSPY),
    r"# +\d{4}( +\d\d?){4}( +-?[\d.]+){9} *$": ("a hypoDD phase file", _OBSPY),
    r"NLLOC +\"": ("a NonLinLoc hypocentre file", _OBSPY),
    r"event name: ": ("a CMTSOLUTION file", _OBSPY),
    r"\d{8}[\d ]{8}[\d ]{2}[ S][\d ]{7}[ EW][\d ]{9}": (
        "a Hypoinverse summary or archive file",
        "get the catalog from its source as CSV, or cut its columns with pandas.read_fwf and use ql.as_catalog",
    ),
    rf".*<(?i:!doctype html|{PAGE_TAGS})\b": _WEB_PAGE,
}


def _refusal(source: str, name: str, remedy: str) -> InputError:
    return InputError(f"{source} is {name}; {remedy}")


def refuse_zipped(path: AnyPath) -> None:
    """Many documents are zips, and unpacking them would be no remedy."""
    try:
        with path.open("rb") as file:
            members = zipfile.ZipFile(file).namelist() if file.read(2) == b"PK" else []
    except (OSError, zipfile.BadZipFile):
        return  # reading names the cause
    for pattern, kind in _ZIPPED.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise _refusal(str(path), *kind)


def refuse_binary(source: str, head: bytes) -> None:
    for pattern, kind in _BINARY.items():
        if re.match(pattern, head):
            raise _refusal(source, *kind)


def xml_refusal(source: str, root: str) -> InputError:
    if kind := _XML.get(root.lower()):
        name, remedy = kind
        return _refusal(source, f"{name}, not QuakeML", remedy)
    return InputError(
        f"{source} is XML with the root <{root}>, not QuakeML or a spreadsheet; "
        f"if its elements are events, {_load('pandas.read_xml(path)')}"
    )


def refuse_text(source: str, lines: list[str]) -> None:
    for pattern, kind in _TEXT.items():
        if any(re.match(pattern, line.lstrip()) for line in lines):
            raise _refusal(source, *kind)
