"""What headings mean, in the languages in which utilities and portals write them."""

import re
import unicodedata
from functools import lru_cache

_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "ı": "i", "đ": "d"})
_WORD_BREAK = re.compile(
    r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])"
)
_UNIT = re.compile(r"[kKM](?:W(?:h|H(?![a-z]))?|VA[rR]?[hH]?)")


@lru_cache(maxsize=1 << 16)
def words(text: str) -> str:
    """Lower-case words without accents: "StartDate_été" is "start date ete"."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    units_apart = _UNIT.sub(lambda unit: f" {unit[0].lower()} ", unicodedata.normalize("NFC", letters))
    spaced = _WORD_BREAK.sub(" ", units_apart).casefold().translate(_PLAIN_LETTERS)
    return " ".join(re.findall(r"[^\W_]+|[€$£¢¥%/]", spaced))


class Terms:
    """Whole words. `*` stands for any letters, and `_` for a space that may be left out."""

    def __init__(self, terms: str) -> None:
        either = "|".join(term.replace("*", r"\w*").replace("_", " ?") for term in terms.split())
        self._pattern = re.compile(rf"(?<!\w)(?:{either})(?!\w)")

    def __call__(self, text: str) -> bool:
        return self._pattern.search(words(text)) is not None

    def removed_from(self, text: str) -> str:
        return " ".join(self._pattern.sub(" ", words(text)).split())


START = Terms(
    "start* *start begin* from von ab van vanaf debut inicio inizio desde dal fra fran alku* od poczat* "
    "plug*_in* connect connected* connection* arriv* ankunft created *開始* *开始*"
)
END = Terms(
    "end ende ended* ending end_date* end_time* end_zeit* *ladeende *intervalend stop* finish* to until till "
    "bis tot eind* fin fim fine hasta til slut* loppu* do koniec plug*_out* unplug* disconnect* depart* "
    "abfahrt done* *終了* *结束*"
)
TIME = Terms(
    "*time* *date* day dag datum *zeit* *tijd* tid* fecha data dato dia jour horodat* ts epoch unix* utc "
    "period* start* end from to"
)
DATE = Terms("*date day dag tag *datum fecha data dato dia jour")
DURATION = Terms(
    "*duration* *dauer duree duracion durata duur varighe* kesto elapsed charg*_time connect*_time "
    "plugged_time ladezeit"
)
PERIOD_NUMBER = Terms(
    "hour* hr he hora ora heure stunde uur time timme tunti godz* hodina *period* interval* quarter* sp "
    "*時刻*"
)
IDENTIFIER = Terms(
    "id *_id no nr number nummer numero serial* code index unnamed row ean* mprn mpan nmi cups pod prm "
    "post_code zip* esiid tunnus key"
)
STATUS = Terms("*status* qualit* flag* issue* estimated valid* metodo* note* comment* remark* class*")
AGGREGATE = Terms("total* sum summe gesamt* totaal aggregate* average mean all")
CALENDAR = Terms("year month day week weekday hour minute dst tz offset")
MONEY = Terms(
    "*price* *preis* *prijs* prix precio prezzo preco *pris* hinta cena cost* kost* cout* fee fees "
    "feed_in_tari* revenue* credit* amount_due betrag bedrag montant importe rate rates lmp lbmp rrp "
    "pun pvpc spp € $ £ eur euro* gbp usd *価格* *价*"
)
