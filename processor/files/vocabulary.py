"""The words by which columns and cells are known, in the languages that plants export in."""

import re
import unicodedata

_UNIT = re.compile(r"\(.*?\)|\[.*?\]")


def fold(text: str) -> str:
    """Without case, accents, spaces, punctuation or a unit in brackets.

    >>> fold("Date/Time (UTC)"), fold("QUALITÄT")
    ('datetime', 'qualitat')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", _UNIT.sub("", text[:200])).casefold()))


def _words(text: str) -> dict[str, int]:
    """Each word with its rank: where several columns qualify, the earliest word wins."""
    return {fold(word): rank for rank, word in enumerate(text.split())}


TIME = _words("""
    timestamp_ms timestamp time ts datetime date t_stamp time_ms ts_ms time_s time_us
    time_ns timestamp_s timestamp_us timestamp_ns time_utc timestamp_utc utc local_time
    event_time source_timestamp sample_time time_string date_and_time epoch epoch_ms
    unix_time elapsed elapsed_time zeit zeitstempel zeitpunkt datum uhrzeit datum_zeit
    datum_uhrzeit horodatage heure date_heure fecha hora fecha_hora tiempo data_ora
    data_hora tijd tijdstip tid czas čas aika время дата дата_время 时间 时间戳 日期 時間 日時 時刻
    시간 일시
""")
SERIES = _words("""
    series tag sensor id name tag_name tag_path tag_id series_name sensor_name sensor_id
    point point_name point_id item item_id node_id metric signal variable var_name
    channel parameter measurement device device_id messstelle messpunkt bezeichnung
    capteur nom nombre etiqueta nome naam тег имя датчик 位号 标签 名称 タグ 태그
""")
VALUE = _words("""
    value val v values reading float_value var_value wert messwert valeur valor valore
    waarde värde verdi værdi arvo wartość hodnota значение 值 数值 値 값
""")
COLUMN_NAMES = TIME | SERIES | VALUE
QUALITY = _words("""
    quality q data_quality opc_quality status status_code qualität qualité calidad
    qualità qualidade kwaliteit jakość качество 质量 品質
""")
LABEL = _words("anomaly is_anomaly label labels anomalous anomaly_label outlier is_outlier ground_truth")
OTHER_LABELS = _words("changepoint change_point is_changepoint")
ROW_NUMBER = _words("index idx row no nr id unnamed0 sample record")
NOT_SERIES = _words("""
    unit units uom remark remarks comment comments note notes state status mode phase step batch recipe
    product shift operator day
""")
TOTAL = _words(
    "total totals grand_total sum average mean summe gesamt mittelwert totale totaal итого 合计 合計"
)
UNITS = _words("""
    c f k degc degf v kv mv a ma w kw mw kwh hz rpm bar mbar psi pa kpa mpa m mm cm kg t g s ms h m3 m3h
    ls lmin mms ppm nm unit units
""")

TRUTHS = {
    **dict.fromkeys(_words("true on yes wahr vrai verdadero vero истина"), 1.0),
    **dict.fromkeys(_words("false off no falsch faux falso ложь"), 0.0),
}
GOOD = _words("gut bon bonne buena bueno buona boa goed хорошее")
BAD = ("bad", "uncertain", "questionable", "schlecht")

_MONTHS = """
    january januar jänner janvier enero gennaio janeiro januari
    february februar février febrero febbraio fevereiro februari
    march märz mrz mars marzo março maart mrt
    april avril abril aprile
    may mai mayo maggio maio mei maj
    june juni juin junio giugno junho
    july juli juillet julio luglio julho
    august août agosto augustus
    september septembre septiembre settembre setembro
    october oktober octobre octubre ottobre outubro
    november novembre noviembre novembro
    december dezember décembre diciembre dicembre dezembro
"""
MONTHS = {
    word[:length]: number
    for number, line in enumerate(_MONTHS.strip().splitlines(), 1)
    for word in _words(line)
    for length in range(3, len(word) + 1)
    if word[:length] != "jui"
}
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "jst": 9, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
