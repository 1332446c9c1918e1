"""The usual names of columns, whatever their case, accents and language."""

import re
import unicodedata
from collections.abc import Sequence

from hybridcast.files.hints import Hints, listed
from hybridcast_online.errors import HybridcastError, option, quoted


def folded(text: str) -> str:
    if not text.isascii():
        text = "".join(
            character for character in unicodedata.normalize("NFKD", text) if not unicodedata.combining(character)
        )
    return re.sub(r"[\s_-]+", "_", text.casefold().strip())


def _names(text: str) -> list[str]:
    return [folded(name) for name in text.split()]


# The best first. These decide by themselves; LIKELY_IDS and LIKELY_TIMES only where the cells agree.
USUAL = {
    "id": _names("unique_id series id series_id uniqueid serie reihe zeitreihe"),
    "time": _names("ds period date time timestamp"),
    "value": _names("y value wert valeur valor valore waarde wartość värde значение 値 值 값"),
}
LIKELY_IDS = _names(
    "item item_id sku product product_id name keyword term hashtag artikel produkt produit article producto artículo "
    "prodotto produto nom nombre nome naam товар 商品 产品 名前 名称"
)
# The parts of a year, each with the letter that it has in a date such as 2024 W05.
YEAR_PARTS = {
    **dict.fromkeys(
        _names(
            "week wk iso_week year_+_week iso_year_+_iso_week iso_week_of_iso_year week_of_year "
            "year_week yearweek kw kalenderwoche woche semaine semana settimana неделя 週 周"
        ),
        "W",
    ),
    **dict.fromkeys(_names("month monat mois mes mese maand месяц 月"), "M"),
    **dict.fromkeys(_names("quarter qtr quartal trimestre kwartaal квартал 四半期 季度"), "Q"),
}
LIKELY_TIMES = [
    *_names("datetime datum fecha data dato tarih дата 日付 日期 날짜 day tag jour día giorno dag день 日"),
    *_names("created_at created_utc create_time created_time publish_time published_at posted_at day_index"),
    *_names("date_+_hour_(yyyymmddhh) hour_of_day_(yyyymmddhh) year_month month_of_year"),
    *YEAR_PARTS,
    *_names("période periodo zeit year jahr année año anno ano jaar год 年"),
]
TIME_NAMES = USUAL["time"] + LIKELY_TIMES
RANKS = _names("rank ranking rang rango # no. nr nr. ранг 順位 排名")
IDENTIFIER = re.compile(r"(.*[_.])?(id|ids|id_str|uid|guid|uuid)|id_.*|(post|tweet|video|user|author|order|message)id")
POST_WORDS = re.compile(r"post|tweet|mention|video|caption|text|message|title|headline|snippet|url|link|(^|_)id($|_)")
PARTIAL_FLAGS = _names("ispartial is_partial partial incomplete is_incomplete partial_data")
COMPARISON = re.compile(r".+?_?\((previous|prior|last|comparison|compare)[^()]*\)")
TRUTHS = {
    **dict.fromkeys(_names("true yes y 1 1.0 wahr ja vrai oui verdadero sí"), True),
    **dict.fromkeys(_names("false no n 0 0.0 falsch nein faux non falso"), False),
}
SUMS = re.compile(
    r"(grand_|sub_?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt\w*|average|mean|итого|всего|合計|合计|总计)(_.*|:)?"
)


def named(header: Sequence[str], name: str) -> int | None:
    """Find the column with this name: an exact match first, then one that ignores case and accents."""
    if name in header:
        return header.index(name)
    wanted = folded(name)
    return next((at for at, column_name in enumerate(header) if column_name and folded(column_name) == wanted), None)


def given(header: Sequence[str], role: str, hints: Hints) -> int | None:
    """The column that an option such as --id, --time or --value names."""
    name: str | None = getattr(hints, role)
    if name is None:
        return None
    if (at := named(header, name)) is None and not hints.beside:
        raise HybridcastError(
            f"There is no column {quoted(name)} for {option(role)}; the columns are {listed(header)}."
        )
    return at
