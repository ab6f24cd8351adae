"""The titles that a column may go by in every kind of table, and the units that titles carry."""

import re
from functools import lru_cache

OWN_NAMES = ("well", "wellname", "wellid", "wellno", "wellnumber", "wellcode", "monitoringwell")
LONGITUDE, LATITUDE = ("longitude", "lon", "long", "lng"), ("latitude", "lat")
_SAMPLE = (
    *("syssamplecode", "samplecode", "sample", "sampleid", "samplename", "sampleno", "samplenumber"),
    *("sampid", "fieldid", "fieldsampleid", "clientsampleid", "clientid"),
)

# Each is folded, and the most usual comes first.
TITLES = {
    "well": (
        *OWN_NAMES,
        *("location", "locationid", "locationname", "locationcode", "loccode", "fieldptname", "sysloccode"),
        *("locid", "locname", "fieldpointname", "monitoringlocationidentifier", "locationidentifier"),
        *("samplelocation", "samplepoint", "samplingpoint", "monitoringpoint", "station", "stationid"),
        *("borehole", "boreholeid", "bore", "boreid", "name", "site", "sitename", "sitenm", "siteid"),
        *("siteno", "point", "id", *_SAMPLE),
    ),
    "sample": _SAMPLE,
    "facility": ("globalid", "facility", "facilityid", "facilitycode"),
    "x": ("x", "easting", "east", "xcoord", "xcoordinate"),
    "y": ("y", "northing", "north", "ycoord", "ycoordinate"),
    "length_unit": ("coordunits", "coordunit", "coordinateunits", "coordinateunit"),
    "analyte": (
        *("analyte", "analytename", "constituent", "parameter", "parametername", "chemical", "chemicalname"),
        *("chemname", "compound", "characteristicname", "determinand", "substance", "contaminant"),
        *("variable", "param", "analytes", "constituents", "parameters", "compounds", "solute"),
    ),
    "result": (
        *("result", "resultvalue", "resultmeasurevalue", "resultnumeric", "value", "concentration", "conc"),
        "results",
    ),
    "unit": ("unit", "units", "unitcd", "resultunit", "resultunits", "uom", "resultmeasure/measureunitcode"),
    "flag": (
        *("flag", "flags", "qualifier", "qualifiers", "labqualifier", "labqualifiers", "resultqualifier"),
        *("qual", "q", "vq", "remarkcd", "remarkcode", "censored", "nondetect", "nd", "detectflag"),
        *("detected", "detect", "resultdetectionconditiontext", "remark", "modifier", "operator"),
        *("cen", "cens", "bdl"),
    ),
    "limit": (
        *("reportinglimit", "rptlevva", "rl", "detectionlimit", "reportingdetectionlimit", "mrl", "rdl"),
        *("eql", "quantitationlimit", "mdl", "methoddetectionlimit", "dl", "lod", "lor", "loq", "pql"),
        "limit",
    ),
    "limit_unit": (),
    "date": (
        *("date", "sampledate", "sampledt", "datesampled", "samplingdate", "sampled", "collectiondate"),
        *("activitystartdate", "datetime", "sampledatetime", "logdate"),
    ),
    "year": ("year", "sampleyear", "samplingyear", "yr"),
    "season": ("month", "quarter", "qtr", "season"),
    "round": ("round", "event", "samplinground", "monitoringround", "samplingevent", "campaign"),
    "period": ("period", "stressperiod"),
    "time": ("time", "elapsedtime", "t"),
    "type": (
        *("sampletype", "sampletypecode", "sampletypecd", "samptypecd", "qctype", "qccode", "qc", "qaqc"),
        *("qaqctype", "samplepurpose", "resulttype", "resulttypecode", "activitytypecode", "type"),
    ),
    "reportable": ("reportable", "reportableresult", "reportableflag", "useresult"),
    "run": ("testtype", "analysistype", "run", "dilution", "dilutionfactor", "dilfac", "df"),
    "fraction": (
        *("fraction", "samplefraction", "totalordissolved", "totalorfiltered", "filtered", "fieldfiltered"),
        *("t/d", "total/dissolved", "filtration", "resultsamplefractiontext"),
    ),
    "basis": ("basis", "speciation", "methodspeciationname", "reportedas", "expressedas"),
    "matrix": (
        *("matrix", "samplematrix", "matrixcode", "samplematrixcode", "matrixtype", "medium", "media"),
        "samplemedium",
    ),
    "aquifer": ("aquifer", "aquifername", "aquiferzone", "hydrostratigraphicunit", "hsu", "waterbearingzone"),
    "depth": (
        *("sampledepth", "depth", "startdepth", "enddepth", "topdepth", "bottomdepth", "depthtop"),
        *("depthbottom", "depthfrom", "depthto", "screentop", "screenbottom", "topofscreen"),
        *("bottomofscreen", "screeninterval", "depthinterval", "port"),
    ),
    "concentration": ("concentration", "conc", "c"),
    "conductivity": ("conductivity", "k", "hk", "kh", "hydraulicconductivity"),
    "cost": ("cost", "price"),
    "row": ("row",),
    "column": ("column", "col"),
}

_AMOUNT = r"(?:[munpk\u00b5\u03bc]|mc)?g"
_IN_WATER = (
    rf"(?:{_AMOUNT}(?: ?[NPS])?|[pn]?ci|bq|[mu\u00b5\u03bc](?:mol|eq))"
    r"(?: ?/ ?|[_ ]per[_ ])(?:m?l|m\^?[3³]|kg)"
    r"|[munp\u00b5\u03bc]g[_ ]?l(?:-1|⁻¹)?|pp[mbt]"
)
# A unit of concentration is known wherever it stands in a text, with or without brackets.
CONCENTRATION = re.compile(rf"(?i)(?<![^\W_])(?:{_IN_WATER})(?: as ?[\w-]+)?(?![^\W_])")
_UNIT = re.compile(
    r"(?i)^(?:[^\d\s/][^/]{0,12}|1)/ ?\d* ?"
    r"(?:[md]?l|lit(?:er|re)|[km]?g|[cd]?m|ft|s|sec|min|h|hr|hour|d|day|yr?|year)"
    r"s?(?![^\W\d²³])(?<!n/d)|%|^(?:ppq|[ck]?m|ft|feet|met(?:er|re)s|-|s\.?u\.?|ntu|mv|[°º]?c|deg ?[cf]|gpm)$"
    r"|^(?:m|ft) "
)
_BRACKETED = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^\[\]]+)\])")
_APART = r"(?:[ _,]+|[ _]in[ _])"
_ENDINGS = (
    re.compile(
        rf"(?i)(.+?){_APART}((?:[cm]?m|ft|feet|[mk]?l|m?gal|(?:m|ft)\^?[23²³])(?:/|_|[_ ]per[_ ])"
        r"(?:s|sec|min|h|hr|d|day|yr|year)|[mu\u00b5]s/cm|gpm|gpd|mgd|cfs|mv|ntu)"
    ),
    # A lone letter is a unit only after the name of a length or a time: "xylene, m" is a compound.
    re.compile(
        r"(?i)([xyz]|.*(?:east|north|coord|depth|elev|top|bottom|head|level|radius|thick|stage|column|dtw)"
        rf".*?){_APART}([ck]?m|ft|feet|met(?:er|re)s|us_?ft|ft_?us)"
    ),
    re.compile(rf"(?i)(t|(?:elapsed[ _]?)?time){_APART}(d|days?|h|hours?|yr|years?)"),
)


@lru_cache(maxsize=4096)
def split_unit(title: str) -> tuple[str, str | None]:
    """Part a title such as "Easting (ft)" or "TCE ug/L" into its name and its unit."""
    if len(title) > 200:
        return title, None
    bracketed = _BRACKETED.fullmatch(title)
    unit = bracketed and (bracketed[2] or bracketed[3])
    if (found := CONCENTRATION.search(title)) and not (unit and is_unit(unit) and found[0] in unit):
        before = re.sub(rf"{_APART}?[(\[]?$", "", title[: found.start()])
        after = title[found.end() :].lstrip(")]_ ,")
        if re.fullmatch(r"\(?as ?[\w-]+\)?", after):
            return before, f"{found[0]} {after.strip('()')}"
        return f"{before} {after}".strip(), found[0]
    if bracketed:
        return bracketed[1], unit
    ending = next(filter(None, (form.fullmatch(title) for form in _ENDINGS)), None)
    return (ending[1], ending[2]) if ending else (title, None)


@lru_cache(maxsize=4096)
def folded(title: str) -> str:
    return re.sub(r"[\s_-]+|(?<=.)[.#:*]+\s*$", "", split_unit(title)[0]).casefold()


def is_unit(text: str | None) -> bool:
    """Brackets may also hold part of a name, as in Chromium (VI) or Xylenes (m/p)."""
    return text is not None and bool(CONCENTRATION.fullmatch(text) or _UNIT.search(text))


def without_unit(title: str) -> str:
    name, unit = split_unit(title)
    return name if name and is_unit(unit) else title
