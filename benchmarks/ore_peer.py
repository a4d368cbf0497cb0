"""Times ORE's commodity average price options on a book of months. It runs in its own environment, since ORE brings
its own QuantLib. The book comes on standard input. If it has `daily_moves`, which move every contract alike, this
times ORE's historical value at risk instead.
"""

import calendar
import json
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import ORE

book = json.load(sys.stdin)
market, today = book["market"], book["market"]["valuation_date"]
CALENDARS = {"WTI": "US-NYSE", "BRENT": "ICE_FuturesEU"}
EXPIRY_RULES = {
    "WTI": "<AnchorDay><DayOfMonth>25</DayOfMonth></AnchorDay>"
    "<ExpiryMonthLag>1</ExpiryMonthLag><OffsetDays>3</OffsetDays>",
    "BRENT": "<AnchorDay><DayOfMonth>31</DayOfMonth></AnchorDay><ExpiryMonthLag>2</ExpiryMonthLag>",
}


def xml(tag, *children, **fields):
    inner = "".join(children) + "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return f"<{tag}>{inner}</{tag.split()[0]}>"


def for_each_name(write):
    return "".join(map(write, market["underlyings"]))


def trade(entry):
    option = entry["option"]
    name, period = option["underlying"], option["period"]
    last = calendar.monthrange(*map(int, period.split("-")))[1]
    data = xml(
        "CommodityAveragePriceOptionData",
        xml("OptionData", LongShort="Long", OptionType=option["type"].title(), Style="European"),
        **{"Name": name, "Currency": "USD", "Quantity": 1, "Strike": option["strike"], "PriceType": "FutureSettlement"},
        **{"StartDate": f"{period}-01", "EndDate": f"{period}-{last}", "PricingCalendar": CALENDARS[name]},
        **{"PaymentCalendar": CALENDARS[name], "PaymentLag": 0, "PaymentConvention": "Preceding"},
        DeliveryRollDays=int(name == "BRENT"),
    )
    envelope = xml("Envelope", CounterParty="C", NettingSetId="C")
    return xml(f'Trade id="{entry["id"]}"', xml("TradeType", "CommodityAveragePriceOption"), envelope, data)


quotes, fixings = [f"{today} ZERO/RATE/USD/USD/A365/{tenor} {market['rate']}" for tenor in ("1D", "10Y")], []
for name, underlying in market["underlyings"].items():
    for future in underlying["futures"]:
        quotes.append(f"{today} COMMODITY_FWD/PRICE/{name}/USD/{future['expiry']} {future['price']}")
        quotes.append(
            f"{today} COMMODITY_OPTION/RATE_LNVOL/{name}/USD/{future['expiry']}/ATM/AtmFwd {future['volatility']}"
        )
    for day, price in underlying["past_fixings"]["prices"].items():
        fixings += [f"{day} COMM-{name}-{future['expiry'][:7]} {price}" for future in underlying["futures"][:2]]

conventions = xml(
    "Conventions",
    xml("Zero", Id="ZERO", TenorBased="true", DayCounter="A365", Compounding="Continuous", TenorCalendar="US"),
    for_each_name(
        lambda name: xml(
            "CommodityFuture",
            EXPIRY_RULES[name],
            Id=name,
            ContractFrequency="Monthly",
            Calendar=CALENDARS[name],
            BusinessDayConvention="Preceding",
        )
    ),
)
segments = xml(
    "Direct",
    Type="Zero",
    Quotes=xml("Quote", "ZERO/RATE/USD/USD/A365/1D") + xml("Quote", "ZERO/RATE/USD/USD/A365/10Y"),
    Conventions="ZERO",
)
named = {"CurveDescription": "", "Currency": "USD"}
curves = xml(
    "CurveConfiguration",
    YieldCurves=xml("YieldCurve", CurveId="USD", **named, DiscountCurve="", Segments=segments),
    CommodityCurves=for_each_name(
        lambda name: xml(
            "CommodityCurve", CurveId=name, **named, Quotes=xml("Quote", f"COMMODITY_FWD/PRICE/{name}/USD/*")
        )
    ),
    CommodityVolatilities=for_each_name(
        lambda name: xml(
            "CommodityVolatility",
            xml(
                "Curve",
                Quotes=xml("Quote", f"COMMODITY_OPTION/RATE_LNVOL/{name}/USD/*"),
                Interpolation="Linear",
                Extrapolation="Flat",
            ),
            CurveId=name,
            **named,
        )
    ),
)
todays_market = xml(
    "TodaysMarket",
    xml('DiscountingCurves id="default"', xml('DiscountingCurve currency="USD"', "Yield/USD/USD")),
    xml(
        'CommodityCurves id="default"',
        for_each_name(lambda name: xml(f'CommodityCurve name="{name}"', f"Commodity/USD/{name}")),
    ),
    xml(
        'CommodityVolatilities id="default"',
        for_each_name(lambda name: xml(f'CommodityVolatility name="{name}"', f"CommodityVolatility/USD/{name}")),
    ),
)
beta = xml('Parameter name="beta"', str(market["futures_decorrelation"]))
engines = xml(
    "PricingEngines",
    xml(
        'Product type="CommodityAveragePriceOption"',
        Model="Black",
        ModelParameters="",
        Engine="AnalyticalApproximation",
        EngineParameters=beta,
    ),
)
portfolio = xml("Portfolio", *map(trade, book["trades"]))


def ask_for_var(inputs, folder, moves):
    """ORE simulates a curve at tenors, so each future's expiry is made one."""
    tenors = {
        name: [
            f"{(date.fromisoformat(future['expiry']) - date.fromisoformat(today)).days}D"
            for future in underlying["futures"]
        ]
        for name, underlying in market["underlyings"].items()
    }
    names = xml("Names", for_each_name(lambda name: xml("Name", name)))
    commodities = xml(
        "Commodities",
        xml("Simulate", "true"),
        names,
        xml("Tenors", for_each_name(lambda name: xml(f'Name id="{name}"', ",".join(tenors[name])))),
    )
    surfaces = for_each_name(lambda name: xml(f'Name id="{name}"', Expiries=",".join(tenors[name]), Moneyness="1.0"))
    simulated = xml(
        "Market",
        xml("BaseCurrency", "USD") + xml("Currencies", Currency="USD"),
        xml(
            "YieldCurves",
            Configuration=xml("Tenors", "1Y,10Y") + xml("Interpolation", "LogLinear") + xml("Extrapolation", "Y"),
        ),
        commodities,
        xml("CommodityVolatilities", Simulate="false", ReactionToTimeDecay="ConstantVariance", Names=surfaces),
    )
    keys = [f"CommodityCurve/{name}/{index}" for name in tenors for index in range(len(tenors[name]))]
    lines, level = [",".join(["Date,Scenario,Numeraire,DiscountCurve/USD/0,DiscountCurve/USD/1", *keys])], 1.0
    for day, move in moves.items():
        level *= 1 + move
        lines.append(",".join([f"{day},1,1,0.9,0.5", *[repr(level)] * len(keys)]))
    Path(folder, "history.csv").write_text("\n".join(lines) + "\n")
    inputs.setHistVarSimMarketParams(xml("Simulation", simulated))
    inputs.setScenarioReader(f"{folder}/history.csv")
    inputs.setBenchmarkVarPeriod(f"{sorted(moves)[1]},{max(moves)}")  # its reader passes over the first row
    inputs.setMporDays(1)
    inputs.setMporCalendar("US-NYSE")
    inputs.setVarQuantiles("0.975,0.99")
    inputs.insertAnalytic("HISTSIM_VAR")


with tempfile.TemporaryDirectory() as folder:
    started, inputs = time.perf_counter(), ORE.InputParameters()
    inputs.setAsOfDate(today)
    inputs.setBaseCurrency("USD")
    inputs.setResultsPath(folder)
    inputs.setEntireMarket(True)
    inputs.setAllFixings(True)
    inputs.setConventions(conventions)
    inputs.setCurveConfigs(curves)
    inputs.setTodaysMarketParams(todays_market)
    inputs.setPricingEngine(engines)
    inputs.setPortfolio(portfolio)
    ask_for_var(inputs, folder, book["daily_moves"]) if "daily_moves" in book else inputs.insertAnalytic("NPV")
    application = ORE.OREApp(inputs, f"{folder}/log.txt", 3, False)
    application.run(ORE.StrVector(quotes), ORE.StrVector(fixings))
    seconds = time.perf_counter() - started
    if errors := application.getErrors():
        sys.exit(errors[0])
    report = application.getReport("var" if "daily_moves" in book else "npv")
    headers = [report.header(index) for index in range(report.columns())]
    if "daily_moves" in book:
        figures = {name: report.dataAsReal(index)[0] for index, name in enumerate(headers) if name[-1].isdigit()}
    else:
        figures = {"prices": dict(zip(report.dataAsString(0), report.dataAsReal(headers.index("NPV")), strict=True))}
    print(json.dumps({"seconds": seconds} | figures))
