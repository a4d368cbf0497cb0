"""The columns of each kind of table, under the names that people give them."""

from collections.abc import Mapping
from itertools import product
from typing import Literal, NamedTuple

Kind = Literal[
    "id",
    "word",
    "name",
    "number",
    "price",
    "size",
    "ratio",
    "time",
    "period",
    "fixings",
    "flag",
    "side",
    "days",
    "dividends",
    "choice",
    "prompt",
]


class ColumnSpec(NamedTuple):
    path: str  # in a price request; empty for one that only goes into another
    kind: Kind
    synonyms: str = ""
    # Headers that a desk may use for something else. They are read only if their cells fit, the first for preference,
    # and they stay in the result's `columns` too.
    likely: str = ""


COLUMNS = {
    "id": ColumnSpec(
        "id", "id", "id tradeid tradeno tradenumber traderef dealid ref reference", "dealno dealnumber ticket"
    ),
    "type": ColumnSpec(
        "option.type", "word", "type cp pc callput putcall optiontype calloroput callorput putorcall", "option right"
    ),
    "strike": ColumnSpec(
        "option.strike",
        "price",
        "strike k strikeprice exerciseprice",
        "strikelevel optionstrike strike1 k1 lowerstrike lowstrike",
    ),
    "expiry": ColumnSpec(
        "option.expiry",
        "time",
        "expiry expiration maturity expirydate expirationdate maturitydate",
        "optionexpiry exercisedate expdate exp",
    ),
    "spot": ColumnSpec("market.spot", "price", "spot s s0 spotprice underlyingprice", "spotrate fxspot"),
    "forward": ColumnSpec(
        "market.forward",
        "price",
        likely="forward fwd forwardprice fwdprice futuresprice futureprice futprice futures future swapprice",
    ),
    "rate": ColumnSpec(
        "market.rate", "ratio", "rate r interestrate riskfreerate riskfree", "discountrate domesticrate rd"
    ),
    "volatility": ColumnSpec(
        "market.volatility", "ratio", "volatility vol sigma iv impliedvol impliedvolatility", "impvol atmvol"
    ),
    "fixings": ColumnSpec(
        "option.fixings.count", "fixings", "fixings fixingcount numfixings nfixings numberoffixings observations"
    ),
    "calendar": ColumnSpec("option.fixings.calendar", "word", "calendar fixingcalendar", "pricingcalendar"),
    "quantity": ColumnSpec(
        "option.quantity",
        "size",
        "quantity qty size units volume position",
        "barrels bbl bbls gallons tonnes mt mmbtu ounces totalvolume totalquantity notionalquantity notional",
    ),
    "lots": ColumnSpec("option.lots", "size", likely="lots contracts numberoflots nooflots numlots numberofcontracts"),
    "lot_size": ColumnSpec("", "size", likely="lotsize contractsize unitsperlot contractmultiplier multiplier"),
    "side": ColumnSpec("", "side", likely="side buysell buyorsell bs longshort longorshort ls boughtsold direction"),
    "underlying": ColumnSpec(
        "option.underlying",
        "name",
        likely="underlying underlier commodity product asset symbol ticker pair currencypair ccypair index priceindex",
    ),
    "period": ColumnSpec(
        "option.period",
        "period",
        likely="period averagingperiod averagingmonth pricingperiod pricingmonth contractmonth deliverymonth month "
        "tenor term strip deliveryperiod contract",
    ),
    "gearing": ColumnSpec("option.gearing", "number", likely="gearing"),
    "spread": ColumnSpec("option.spread", "price", likely="spread"),
    "holidays": ColumnSpec("option.fixings.holidays", "days", likely="holidays"),
    "dividend_yield": ColumnSpec(
        "market.dividend_yield",
        "ratio",
        "dividendyield div dividend divyield yield foreignrate",
        "rf convenienceyield leaserate",
    ),
    "payoff": ColumnSpec("option.payoff", "word", "payoff payofftype"),
    "average": ColumnSpec("option.average", "word", "average averaging averagetype avgtype"),
    "exercise": ColumnSpec("option.exercise", "word", "exercise exercisestyle exercisetype"),
    "valuation_date": ColumnSpec(
        "market.valuation_date", "time", "valuationdate valdate asof asofdate pricingdate", "asat cob cobdate markdate"
    ),
    "start": ColumnSpec(
        "option.fixings.start",
        "time",
        "start startdate averagingstart avgstart",
        "periodstart averagestart averagingstartdate avgstartdate pricingstart fixingstart firstfixing firstfixingdate "
        "averagingfrom effectivedate effective from",
    ),
    "end": ColumnSpec(
        "option.fixings.end",
        "time",
        "end enddate averagingend avgend",
        "periodend averageend averagingenddate avgenddate pricingend fixingend lastfixing lastfixingdate averagingto "
        "terminationdate termination to",
    ),
    "payment": ColumnSpec("option.payment", "time", "payment paymentdate paydate settlementdate", "settledate"),
    "past_average": ColumnSpec(
        "market.past_fixings.average",
        "price",
        "pastaverage pastavg averagesofar runningaverage",
        "avgsofar averagetodate avgtodate realisedaverage realizedaverage mtdaverage mtdavg",
    ),
    "method": ColumnSpec("method.name", "word", "method pricingmethod"),
    "payment_lag": ColumnSpec("option.payment_lag", "number", "paymentlag", "paylag settlementlag"),
    "day_count": ColumnSpec("market.day_count", "word", "daycount"),
    "frequency": ColumnSpec("option.fixings.frequency", "word", "frequency", "fixingfrequency"),
    "include_start": ColumnSpec("option.fixings.include_start", "flag", "includestart"),
    "barrier": ColumnSpec("option.barrier.level", "price", likely="barrier barrierlevel barrierprice"),
    "barrier_kind": ColumnSpec("option.barrier.kind", "word", likely="barrierkind barriertype"),
    "barrier_on": ColumnSpec("option.barrier.on", "word", likely="barrieron"),
    "barrier_hit": ColumnSpec("market.past_fixings.barrier_hit", "flag", likely="barrierhit barriertouched"),
    "conversion": ColumnSpec("option.conversion.underlying", "name", likely="conversion conversionpair"),
    "fixed_rate": ColumnSpec("option.conversion.fixed_rate", "number", likely="fixedrate quantorate fixedfxrate"),
    "settlement": ColumnSpec("option.settlement", "word", likely="settlement settledin"),
    "dividends": ColumnSpec("market.dividends", "dividends", likely="dividends cashdividends"),
    "model": ColumnSpec("market.model.name", "word", "model"),
    "premium": ColumnSpec("option.premium", "price", likely="premium unitpremium premiumperunit optionpremium"),
    "trade_date": ColumnSpec("option.trade_date", "time", likely="tradedate dealdate tradedon"),
    "instrument": ColumnSpec(
        "option.structure",
        "name",
        likely="instrument instrumenttype contracttype tradetype dealtype hedgetype producttype structure strategy",
    ),
    "strike_2": ColumnSpec("", "price", likely="strike2 k2 secondstrike upperstrike highstrike"),
    "strike_3": ColumnSpec("", "price", likely="strike3 k3 thirdstrike"),
    "put_strike": ColumnSpec("", "price", likely="putstrike floor floorprice floorstrike"),
    "call_strike": ColumnSpec("", "price", likely="callstrike ceiling ceilingprice cap capprice capstrike"),
    "bought_put": ColumnSpec("", "price", likely="boughtput purchasedput longput"),
    "sold_put": ColumnSpec("", "price", likely="soldput shortput subfloor soldputstrike shortputstrike"),
    "bought_call": ColumnSpec("", "price", likely="boughtcall purchasedcall longcall"),
    "sold_call": ColumnSpec("", "price", likely="soldcall shortcall"),
    "fixed_price": ColumnSpec("", "price", likely="fixedprice swap"),
    "trade_price": ColumnSpec("", "price", likely="tradeprice dealprice executionprice fillprice"),
    "unit": ColumnSpec("", "name", likely="unit uom unitofmeasure quantityunit qtyunit volumeunit"),
    "per": ColumnSpec("option.per", "name", likely="per quantityfrequency volumefrequency quantitybasis volumebasis"),
    "currency": ColumnSpec("", "name", likely="currency ccy pricecurrency strikecurrency settlementcurrency"),
    "margining": ColumnSpec("option.margining", "word", likely="margining marginstyle premiumstyle"),
    "pricing": ColumnSpec("option.fixings.last_days", "choice", likely="pricing pricingtype pricingbasis"),
    "settlement_frequency": ColumnSpec("", "choice", likely="settlementfrequency paymentfrequency"),
}
STRIKES = ("strike", "strike_2", "strike_3")
# The type of the leg that each named strike belongs to, and its direction if the name gives one.
NAMED_STRIKES = {
    "sold_put": ("put", -1),
    "bought_put": ("put", 1),
    "put_strike": ("put", 0),
    "bought_call": ("call", 1),
    "call_strike": ("call", 0),
    "sold_call": ("call", -1),
    "fixed_price": ("swap", 0),
}
MARKET_COLUMNS = {
    "underlying": ColumnSpec(
        "",
        "name",
        "underlying productsymbol productcode commodity product asset symbol ticker pair currencypair name "
        "curve series index",
    ),
    "contract": ColumnSpec("", "name", "contract contractcode code instrument"),
    "month": ColumnSpec("", "period", "month contractmonth deliverymonth delivery period"),
    "price": ColumnSpec(
        "",
        "price",
        "settle settlement settlementprice settleprice pxsettle price fixing swap swapprice forward fwd forwardprice "
        "outright futuresprice futureprice spot spotprice close closingprice mid pxmid last lastprice "
        "pxlast value obsvalue",
    ),
    "bid": ColumnSpec("", "price", "bid bidprice pxbid"),
    "ask": ColumnSpec("", "price", "ask askprice offer pxask"),
    "bid_volatility": ColumnSpec("", "ratio", "bidvol volbid bidiv"),
    "ask_volatility": ColumnSpec("", "ratio", "askvol volask askiv"),
    "year": ColumnSpec("", "number", "year contractyear deliveryyear"),
    "prompt": ColumnSpec("", "prompt", "prompt promptdate deliverydate valuedate"),
    "scenario": ColumnSpec("", "name", "scenario scenarioname stress"),
    "moneyness": ColumnSpec("", "number", "moneyness"),
    "calendar": ColumnSpec("", "word", "calendar fixingcalendar"),
    "spot_lag": ColumnSpec("", "number", "spotlag spotdays"),
    "lot_size": ColumnSpec("", "size", "lotsize contractsize"),
    "unit": ColumnSpec("", "name", "unit units uom"),
    "currency": ColumnSpec("", "name", "currency ccy"),
    "current_month": ColumnSpec("", "word", "currentmonth"),
    "volatility_of": ColumnSpec("", "word", "volatilityof volof"),
    "volatility": ColumnSpec(
        "", "ratio", "volatility vol impliedvol impliedvolatility atmvol impvol iv sigma atm midvol"
    ),
    "expiry": ColumnSpec(
        "",
        "time",
        "expiry expirydate expiration expirationdate lasttrade lasttradedate lasttradingday ltd "
        "futureexpiry futuresexpiry",
    ),
    "option_expiry": ColumnSpec(
        "", "time", "optionexpiry optionsexpiry optionexpirydate optionexpiration optexpiry optionltd"
    ),
    "mean_reversion": ColumnSpec("", "number", "meanreversion reversion"),
    "strike": ColumnSpec("", "price", "strike k strikeprice"),
    "delta": ColumnSpec("", "name", "delta forwarddelta pillar point"),
    "type": ColumnSpec("", "word", "type cp pc callput putcall optiontype quote"),
    "skew": ColumnSpec("", "number"),  # a risk reversal, a butterfly or a strangle, whose header gives its delta
    "delta_type": ColumnSpec("", "word", "deltatype deltaconvention"),
    "premium_adjusted": ColumnSpec("", "flag", "premiumadjusted premadj"),
    "dividend_yield": ColumnSpec("", "ratio", "dividendyield divyield div yield foreignrate rf"),
    "date": ColumnSpec(
        "", "time", "date fixingdate observationdate tradedate settledate pricedate day timeperiod asof asofdate cob"
    ),
    "tenor": ColumnSpec("", "name", "tenor term maturity years expiryyears"),
    "rate": ColumnSpec("", "ratio", "rate zerorate interestrate discountrate zero"),
    "correlation": ColumnSpec("", "number", "correlation corr"),
}
WORDS = {
    "type": {"c": "call", "p": "put", "calls": "call", "puts": "put", "cap": "call", "floor": "put", "puto": "put"},
    "margining": {"futures_style": "futures", "future": "futures", "equity_style": "premium", "upfront": "premium"},
    "average": {
        "a": "arithmetic",
        "arith": "arithmetic",
        "g": "geometric",
        "geo": "geometric",
        "geom": "geometric",
        "max": "maximum",
        "highest": "maximum",
        "min": "minimum",
        "lowest": "minimum",
    },
    "exercise": {"e": "european", "euro": "european", "a": "american", "amer": "american"},
    "payoff": {"fixed_strike": "average_price", "floating_strike": "average_strike", "binary": "digital"},
    "barrier_kind": {
        short: f"{side}_and_{end}"
        for side, end in product(("up", "down"), ("in", "out"))
        for short in (f"{side}_{end}", f"{side}{end}", f"{side}and{end}", f"{side}_&_{end}", side[0] + end[0])
    },
}
# Columns of the kind "choice": each spelling and its value. A number is of a contract's last trading days.
CHOICES: dict[str, Mapping[str, str | float | None]] = {
    "pricing": dict.fromkeys(("average", "avg", "cma", "calendarmonthaverage", "monthlyaverage", "dailyaverage"))
    | dict.fromkeys(("lastday", "ld", "ld1", "l1d", "lds", "finalsettlement"), 1.0)
    | {spelling.format(days): float(days) for days in range(2, 6) for spelling in ("last{}days", "l{}d", "ld{}")},
    "settlement_frequency": dict.fromkeys(("monthly", "month", "m", "1m", "mnth"), "monthly")
    | dict.fromkeys(("once", "single", "bullet", "term", "atexpiry", "atmaturity", "expi"), "once"),
}
TYPES = {"call", "put", *WORDS["type"]}
SIDES = dict.fromkeys(("buy", "b", "bought", "buyer", "long", "l", "purchase", "purchased", "1", "+1"), 1)
SIDES |= dict.fromkeys(("sell", "s", "sold", "seller", "short", "sale", "written", "-1"), -1)
