"""Recognise the columns and the values that say that an order was cancelled, in many languages.

Words are in lower case and without accents. They match whole words, so that "Avoid" is not void.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from shelfcast.data.read.labels import words
from shelfcast.data.read.values.numbers import numbers
from shelfcast.data.read.values.text import blank, text


def _any_of(listed: str) -> re.Pattern[str]:
    return re.compile("|".join(listed.split()))


_CANCELLED = _any_of(
    """cancell?(ed|ation)? canc cancld cnl cncl cxld? void(ed)? storn(o|iert|ierung|at[oa]|ovano)
    annul(ee?s?|ation) annull(at[oa]|iert|eret|erad|ert) anul(ad[oa]|owan[aeoy]|at[a]?)
    cancel(ad[oa]|lat[oa]) geannuleerd makulerad kansellert peruttu peruutettu zrusen[ao]? iptal
    (di)?batal(kan)? отмен(а|ен[ао]?|енныи) аннулирован[ао]? скасован[ое] ακυρωθηκε 已?取消 交易关闭 已?作废
    キャンセル済?み? 取り消し (주문)?취소됨?"""
)
_FAILED = _any_of(
    """failed declined rejected aborted abandoned abgebrochen abgelehnt fehlgeschlagen echouee? refusee?
    rechazad[oa] fallid[oa] recusad[oa] rifiutat[oa] fallit[oa] mislukt"""
)
_RETURNED = _any_of(
    """refund(ed)? return(ed)? revers(ed|al) retour(e|niert|nee?)? (ruck)?erstattet remboursee?
    reembolsad[oa] devuelt[oa] devolvid[oa] devolucion estornad[oa] reso rimborsat[oa] terugbetaald
    zwrot zwrocon[aeoy] iade возврат возвращен[ао]? 已?退款 已?退货 返品 返金 환불 반품"""
)
_SOLD = _any_of(
    """complete?d? paid (un)?shipped delivered (un)?fulfilled ok done sold sale success(ful)? confirmed
    invoiced pending processing abgeschlossen bezahlt (aus)?geliefert versendet versandt livree? payee?
    terminee? expediee? validee? entregad[oa] pagad[oa] enviad[oa] complet(ad|at)[oa] entregue pago
    concluid[oa] consegnat[oa] pagat[oa] spedit[oa] voltooid verzonden betaald zrealizowan[aeoy]
    tamamland[i] selesai выполнен доставлен оплачен 已?完成 交易成功 完了 완료"""
)
# With one of these, the order has not been called off, or not all of it.
_HEDGE = _any_of(
    """not? non nicht kein nao pas niet nie не un request(ed)? pending awaiting part(ial(ly)?|ly)?
    teil(weise)? partiel(le(ment)?)? parcial(mente)? parzial(e|mente) частично"""
)
_STATUS = re.compile(
    r"status|statut|estado|^(state|stato|etat|situacao|stan|stav|durumu?|tila)$|статус|状态|状態|ステータス|상태"
)
# What may stand beside those words, in a column's name or in a value.
_FILLER = _any_of(
    """is was has ist flag yn ind order orders line lineitem item sales? transaction invoice payment
    financial fulfill?ment delivery shipping current wc by de del do da di la le par commande pedido
    ordine bestellung auftrag заказа? customer buyer seller merchant user system edildi"""
)
_WHEN = _any_of("at on date time datetime timestamp ts dt utc reason am datum grund fecha data motivo дата")
# A column about one of these is not about the sale. A cancelled return is a sale that stands.
_OTHER = re.compile(
    r"return|refund|retour|devol|rma|claim|subscri|abo(nn|$)|member|customer|client|kunde|account|loyal|promo"
    r"|campaign|coupon|event|product|artikel|listing|store|contract|mail|sms|review|supplier|vendor|previous"
)
_FEW = 20


@dataclass(frozen=True)
class Marks:
    """The values of a column that mark a line as no sale, as the file spells them."""

    column: str
    values: list[str]
    sure: bool
    tests: dict[str, list[str] | bool]  # of a filter that leaves them out, in the words of this module alone


def is_flag(name: str) -> bool:
    """Whether a column's name says that it holds whether, when or why an order was cancelled."""
    own = words(
        re.sub(r"(?i)(?<=\w{4})(datum|grund|kennzeichen|flag|date)$", r" \1", name).removeprefix("Is")
    )
    rest = [re.sub("^is(?=canc|void)", "", one) for one in own if not _is_filler(one)]
    return len(rest) == 1 and bool(_CANCELLED.fullmatch(rest[0])) and "by" not in own


def is_status(name: str) -> bool:
    return any(map(_STATUS.search, words(name))) and not _OTHER.search(" ".join(words(name)))


def lists_statuses(values: Iterable[str]) -> bool:
    """Whether most of these distinct values say how an order went."""
    kinds = _SOLD, _CANCELLED, _FAILED, _RETURNED
    known = [any(_says(kind, words(value)) for kind in kinds) for value in values]
    return len(known) <= _FEW and sum(known) > len(known) / 2


def is_cancelled(value: str) -> bool:
    return _says(_CANCELLED, words(value))


def find_marks(title: str, distinct: pl.Series, returns: bool, stated: bool = False) -> Marks | None:
    """Find the marks among a column's `distinct` values.

    With `returns`, a line that was refunded is marked too. `stated` says that the column holds statuses.
    """
    distinct = distinct.drop_nulls()
    spelt = distinct.cast(pl.String)
    if is_flag(title) and (marks := _of_flag(title, distinct)):
        return marks
    named = stated or is_status(title)
    if not named and (len(spelt) > _FEW or _OTHER.search(" ".join(words(title)))):
        return None
    sold = any(_says(_SOLD, words(one)) for one in spelt)
    sure = named or ((sold or is_flag(title)) and lists_statuses(filter(str.strip, spelt)))
    kinds = [_CANCELLED, *([_FAILED] if sure else []), *([_RETURNED] if sure and returns else [])]
    values = sorted(one for one in spelt if any(_says(kind, words(one)) for kind in kinds))
    # Other words may be anything, such as a person's name. Without a status around them, they mark nothing.
    known = [one for one in values if _is_known(one, kinds)]
    if not (values := values if sure else known):
        return None
    return Marks(distinct.name, values, sure, {"not_in": sorted({*map(str.strip, known)})} if known else {})


def _of_flag(title: str, distinct: pl.Series) -> Marks | None:
    given = distinct.filter(~blank(distinct, markers=True))
    spelt = given.cast(pl.String)
    if not given.dtype.is_temporal() and (flags := numbers(given, flags=True)).is_in([0.0, 1.0]).sum() == len(
        given
    ):
        on = flags == 1
        tests = {"not_in": sorted({*text(given.filter(on))})}
        return Marks(given.name, spelt.filter(on).to_list(), True, {**tests}) if on.any() else None
    # A database may write "never" as 0000-00-00, 1900-01-01 or 9999-12-31.
    dated = spelt.str.contains(r"\d[-/.]\d|\d \w{3,} \d|^20\d{6}$|^1\d{9}")
    marked = dated & ~spelt.str.contains(r"\b(000[01]|1753|1899|1900|1970|2099|2999|9999)\b")
    if re.search("reason|grund|motivo", title.lower()):
        marked = spelt.str.contains(r"\p{L}") & pl.Series(
            [not _hedged(words(one)) for one in spelt], dtype=pl.Boolean
        )
    if not marked.any():
        return None
    rest = distinct.filter(~distinct.cast(pl.String).is_in(spelt.filter(marked).implode()))
    return Marks(
        given.name, spelt.filter(marked).to_list(), True, {"blank": True} if blank(rest).all() else {}
    )


def _says(kind: re.Pattern[str], own: list[str]) -> bool:
    if kind is _SOLD:
        return any(map(kind.fullmatch, own))
    # "Return rejected" and "Cancellation failed" are sales that stand.
    kinds = sum(any(map(one.fullmatch, own)) for one in (_CANCELLED, _FAILED, _RETURNED))
    undone = kinds > 1 and any(map(_FAILED.fullmatch, own))
    return any(map(kind.fullmatch, own)) and not _hedged(own) and not undone


def _hedged(own: list[str]) -> bool:
    """Whether a hedge comes before any reason. "Cancelled, not in stock" is cancelled."""
    return any(map(_HEDGE.fullmatch, own[:1])) or (len(own) == 2 and bool(_HEDGE.fullmatch(own[1])))


def _is_filler(word: str) -> bool:
    return bool(_FILLER.fullmatch(word) or _WHEN.fullmatch(word) or _STATUS.search(word))


def _is_known(value: str, kinds: list[re.Pattern[str]]) -> bool:
    ours = (_FILLER.fullmatch(word) or any(kind.fullmatch(word) for kind in kinds) for word in words(value))
    return all(ours) and not re.search(r"\d", value)
