"""What a column's name says of its role."""

import re


def loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def last_part(path: str) -> str:
    """Of a tag such as `[plant]Line 1/TI101`."""
    return re.split(r"[/\\\]|=]", path)[-1]


def fits(role: re.Pattern[str], name: str) -> bool:
    return bool(role.fullmatch(loosely(name[:100])))


TIME = re.compile(
    r".*(?:time|zeit(?!k)|elapsed|tstamp).*|temps|tiempo|tempo|tijd|czas|tid|heure|hora|xvalue"
    r"|sec(?:ond)?s?|minutes|hours"
)
DATE = re.compile(r".*(?<!up)date(?:time)?|date.*|.*datum.*|fecha|.*serial.*|.*excel.*")
MILLISECONDS = re.compile(r"ms|msecs?|millitm|milliseconds?")
INDEX = re.compile(r"|#|index|row|no\.?|unnamed.*")  # as pandas and R write it
COUNTER = re.compile(r"(?:point|scan|record|sample|line)?(?:no\.?|nr\.?|#|number)?")
RUN = re.compile(r"(?:run|batch|exp|experiment|trial|lot)(?:|id|no\.?|nr\.?|#|number|name)")
TAG = re.compile(
    r"(?:pi|opc)?tag(?:name|id|path|index)?|var(?:iable)?name|(?:point|item|node|entity)(?:name|id)|messstelle"
)
LIKE_TAG = re.compile(
    r"(?:variable|signal|channel|sensor|parameter|attribute|metric|measurement|field)(?:name|id)?"
    r"|name|id|item|point|datapoint|path|key|source|topic|address|kanal|bezeichnung"
)
VALUE = re.compile(
    r"(?:var|v|int|float|real|double|num|numeric|tag|raw|process)?val(?:ue)?|reading|(?:mess)?wert|valeur|valore?"
)
UNIT = re.compile(r"(?:eng(?:ineering)?\.?|y)?units?(?:label|abbreviation)?:?|unitofmeasure|uom|eu|einheit:?|unité:?")
