"""What agencies call their columns. To teach the reader a new heading, add it here.

Headings are compared in lower case, without accents, punctuation, spaces or bracketed units.
Words such as "event" or "preferred" (FILLERS) may come with a name. Within a role, earlier names win.
"""

ALIASES = {
    "time": """
        time origintime datetime timestring timestr datetimestr eventtime origindatetime eventdatetime dateandtime
        datetimeorigin otime ot origin timeorigin origintimestamp isotime hypocentraltime epicentraltime
        occurrencetime originaltime occurredat starttime timestamp hhmmss hhmmssss hhmmsss hhmmsssss hhmm hrmn hrmnsec
        timeofday clock fechahora fechayhora tanggalwaktu tarihsaat datahora dataehora tempoorigine dataeora dataora
        dateheure dateetheure
        hora horaorigen horadeorigen heure heureorigine ora orario zeit uhrzeit herdzeit tijd tid timi czas
        oluszamani saat zaman waktu jam время времявочаге датаивремя ωρα χρονοςγενεσης
        地震時間 發震時間 发震时刻 发震时间 地震の発生時刻 発生時刻 発震時 発生日時 日時 時刻 時間 时间
        발생시각 진원시 발생일시
        epoch unixtime epochtime timeepoch decimalyear decyear decyr yeardecimal datenum t dt
    """,
    "date": """
        date origindate eventdate datestr datestring yyyymmdd yyymmdd yymmdd ddmmyyyy mmddyyyy ymd
        fecha data datum dato dags
        olustarihi tarih tgl tanggal дата ημερομηνια 地震の発生日 発生日 年月日 日期 发震日期 日付 날짜
    """,
    "year": "year yr yyyy yy yea iyr ano anio anno annee jahr yil tahun год 年 y",
    "month": "month mon mo mnth mes mese mois monat ay bulan месяц 月",
    "day": "day dy da dd dia giorno jour tag gun hari день 日",
    "hour": "hour hr ho hh hours stunde час 時 时",
    "minute": "minute min mi mn minutes minuto minuti dakika menit минута мин 分",
    "second": "second sec se sc ss seconds secs segundo secondi seconde sekunde saniye detik секунда сек 秒",
    "millisecond": "millisecond milliseconds msec",
    "microsecond": "microsecond microseconds usec timevaluems",  # SeisComP's "ms" are microseconds
    "second_decimals": "timeorigdecimals timedecimals seconddecimals secdec",
    "lat": """
        lat latitude latitud latitudine lati latn latitudenorth latituden epicenterlatitude epicentrelatitude
        eventlatitude originlatitude hypolat evlat evla eqlat latdef latr breite breitengrad breedte breidd
        enlem lintang szerokosc широта γεωγρπλατος πλατος 緯度 纬度 北緯 北纬 南緯 南纬 震央緯度 위도
    """,
    "lon": """
        lon longitude long lng longitud longitudine longi lone longe longitudeeast longitudee
        epicenterlongitude epicentrelongitude eventlongitude originlongitude hypolon evlon evlo eqlon londef
        lonr lange laenge langengrad lengte lengd boylam bujur dlugosc долгота γεωγρμηκος μηκος
        經度 经度 経度 東經 東経 东经 西經 西経 西经 震央經度 경도
    """,
    "depth": """
        depth dep focaldepth hypocenterdepth hypocentraldepth depthofhypocenter eventdepth origindepth
        evdp depdef depr fdepth dpth profundidad profundidade prof profondita profondeur tiefe herdtiefe diepte
        dypi djup der derinlik kedalaman glebokosc глубина βαθος 深度 深さ 震源深度 깊이
        tvdss tvd trueverticaldepth centroiddepth cd z h
    """,
    "mag": """
        mag magnitude magnitudevalue magvalue mval magsize eventmagnitude eqmagnitude eqprimary magnitudep magnitudem
        magnitud magnitudo magnituda magn mgn xm buyukluk starke staerd richter
        магнитуда μεγεθος 規模 规模 芮氏規模 震级 マグニチュード 규모 m
    """,
    "id": """
        eventid id publicid evid eqid eventpublicid earthquakeid quakeid unid eventcode idevento evento
        depremkodu eid cuspid
    """,
    "type": "eventtype type etype evtype et tip tipoevento tipo typ ereignistyp",
    "mag_type": """
        magtype magnitudetype preferredmagnitudetype magt mtype typemag typeofmagnitude magscale magnitudetypep
        tipomag tipomagnitud tipodemagnitud tipomagnitudo magnitudentyp 震级类型
    """,
    "horizontal_error": "horizontalerror horizontaluncertainty erh errh herr smajax semimajor90 herror",
    "depth_error": "deptherror depthuncertainty erz errz zerr sigmadepth",
    "mag_error": """
        magerror magnitudeerror magnitudeuncertainty magnitudepuncertainty sigmamagnitude sigmw sigmamw magerr ermwdef
    """,
    "mc_current": "mccurrent",
    "catalog": "catalogid catalog catalogueid",
    "status": "evaluationstatus",
}

# The scales of magnitude, best first, and their names in headings and bulletins.
SCALES = {
    "Mw": "mw mww mwc mwb mwr momentmagnitude momentmag",
    "ML": "ml localmagnitude localmag mlv mlh",
    "Mj": "mj mjma",
    "Ms": "ms surfacewavemagnitude",
    "mb": "mb mblg bodywavemagnitude",
    "MN": "mn",
    "Md": "md mcoda durationmagnitude",
}
# Words before or after the name of a magnitude, as in "orig_mag" and "Mweq".
MAGNITUDE_WORDS = {
    "final": """
        preferred pref final def best adopted hom homog homogeneous homogenised homogenized harmonised harmonized
        unified uniform
    """,
    "converted": "eq equiv equivalent conv converted proxy est estimated calc calculated",
    "original": "orig original org reported observed obs initial raw input old",
}
# Agencies whose magnitudes are uniform over the world, best first.
AGENCIES = ["gcmt", "hrvd", "hrv", "isc", "neic", "neis", "pde", "usgs", "us", "gfz"]

# What a depth is measured from.
SEA_LEVEL = "(?:mean)?sealevel|b?msl|bsl|subsea|(?<=tvd)ss"
GROUND = "ground(?:surface|level)?|surface|bgl|bgs"

# Coordinates on a plane, which may be followed by a unit. Those of "letters" are sometimes degrees.
PLANE_AXES = {
    "lat": {"words": "northing northings hochwert", "letters": "y north norte n"},
    "lon": {"words": "easting eastings rechtswert", "letters": "x east este e"},
}
PLANE_WORDS = "utm local grid mine rel relative offset coord coordinate pos position loc point rd"
KM_PER_UNIT = {
    "km": 1.0, "kms": 1.0, "км": 1.0, "m": 1e-3, "meters": 1e-3, "metres": 1e-3, "米": 1e-3,
    "mi": 1.609344, "miles": 1.609344, "ft": 0.3048e-3, "feet": 0.3048e-3,
}  # fmt: skip

FILLERS = """
    event origin orig original epicenter epicentre epicentral hypocenter hypocentre hypocentral hypo preferred pref
    earthquake quake eq seismic focal of the de del sismo epicentro gempa
"""

# These mean a part of the time only in sequence, as in "Y M D H M S".
PART_LETTERS = {"month": "m mm", "day": "d", "hour": "h hora ora heure saat jam", "minute": "m mm", "second": "s"}

# One column for both coordinates, latitude first.
POSITIONS = ["latlon", "latlong", "latlng", "latitudelongitude", "latitudlongitud"]

# Names of a coordinate that a hemisphere may be joined to, and the words for hemispheres.
AXIS_NAMES = {
    "lat": "lat latitude latitud latitudine lintang enlem breite",
    "lon": "lon long lng longitude longitud longitudine bujur boylam lange",
}
HEMISPHERES = {
    "lat": {
        "plus": "n north northern norte nord utara lu",
        "minus": "s south southern sur sud sul selatan ls 南緯 南纬",
    },
    "lon": {
        "plus": "e east eastern este est leste ost timur bt",
        "minus": "w west western oeste ouest ovest barat bb 西經 西経 西经",
        "unclear": "o",  # Oeste is west, and Ost is east
    },
}

# Headings that together mark a layout whose times are UTC by definition.
KNOWN_LAYOUTS = {
    "ComCat": "time latitude longitude magtype net updated",
    "NEIC significant earthquakes": "depthseismicstations",
    "ANSS search": "datetime nbstations",
    "FDSN text": "eventid time latitude longitude contributor",
    "CSEP": "lon lat timestring depth",
    "ISC": "author depfix",
    "ISC-GEM": "smajax sminax",
    "SCEDC": "et gt mag",
    "hmtk": "eventid agency year sigmamagnitude",
    "HORUS": "sigmw geoita",
    "CWA GDMS": "nstn trms nph",
    "GeoNet search": "publicid origintime modificationtime",
    "GeoNet moment tensors": "publicid strike1 cd",
    "SeisComP": "time timems",
    "INGV RCMT": "timeorig timeorigdecimals",
}

# Free text, which may hold the separator without quotes.
REMARKS = [
    "place", "location", "locationname", "eventlocationname", "locality", "region", "regionname", "area", "remark",
    "remarks", "comment", "comments", "description", "notes", "yer", "lugar", "localizacion", "referencia", "ort",
]  # fmt: skip

# Zones that a heading or a value may name, in hours east of UTC.
ZONES = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "TU": 0, "JST": 9, "KST": 9, "WIB": 7, "WITA": 8, "WIT": 9, "PHT": 8,
    "BJT": 8, "NZST": 12, "NZDT": 13, "AEST": 10, "AEDT": 11, "AWST": 8, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "PDT": -7, "MDT": -6, "EDT": -4, "HST": -10, "AKST": -9, "AKDT": -8, "TSI": 3, "TRT": 3,
    "NPT": 5.75, "COT": -5, "PET": -5, "PH": 8,
}  # fmt: skip
ZONE_PHRASES = {"PHILIPPINE": 8, "BEIJING": 8, "北京": 8, "臺灣": 8, "台灣": 8, "臺北": 8, "日本": 9, "UNIVERSAL": 0}
# Each of these names several zones, or none in particular.
UNCERTAIN_ZONES = ["PST", "MST", "CST", "CDT", "EST", "IST", "BST", "AST", "LT"]
# Headings, in these scripts or languages, under which agencies give local time without saying so.
LOCAL_BY_HABIT = r"[\u1100-\u11ff\u3040-\ud7a3]|^(saat|jam|waktu)$"

NULLS = [
    "", "-", "--", "---", "?", "*", ".", "-.-", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "<na>", "null", "none",
    "nil", "nat", "\\n", "unk", "unknown", "no calculable", "n/d", "nd", "—", "–", "不明",
]  # fmt: skip
