"""The `asian-pricer` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import asian_pricer
from asian_pricer.core.errors import PricerError

if TYPE_CHECKING:
    from service.commands import Commands

app = typer.Typer(
    help="Prices Asian options.", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_TRADE = "A simple trade, in place of a file or on top of it"
_METHOD, _MARKET, _REPORT, _READING = "Method", "The market", "The report", "Reading the files"
_RISK = "Scenarios and value at risk"


def _flag(text: str, *names: str, panel: str = _TRADE) -> Any:
    """Declare a flag of the command line."""
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


RequestFile = Annotated[str | None, typer.Argument(help="A JSON request; - reads standard input.", show_default=False)]
Threads = Annotated[int | None, typer.Option(help="The most CPU threads that one simulation uses.", min=1)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON on a terminal too.")]
RequireGpu = Annotated[bool, typer.Option("--require-gpu", help="Fail to start, rather than fall back, with no GPU.")]


def _trade_command(
    context: typer.Context,
    request: RequestFile = None,
    type: Annotated[str | None, _flag("call or put.")] = None,
    strike: Annotated[float | None, _flag("The strike.")] = None,
    expiry: Annotated[str | None, _flag("Years from today, or a date.")] = None,
    fixings: Annotated[str | None, _flag("How many, or continuous.")] = None,
    spot: Annotated[float | None, _flag("Today's price.")] = None,
    rate: Annotated[float | None, _flag("0.05 for 5%.")] = None,
    volatility: Annotated[float | None, _flag("0.3 for 30%.", "--volatility", "--vol")] = None,
    dividend_yield: Annotated[float | None, _flag("0 by default.")] = None,
    payoff: Annotated[str | None, _flag("average_price, average_strike, vanilla or digital.")] = None,
    average: Annotated[str | None, _flag("arithmetic, geometric, maximum or minimum.")] = None,
    exercise: Annotated[str | None, _flag("european or american.")] = None,
    quantity: Annotated[float | None, _flag("1 by default.")] = None,
    valuation_date: Annotated[str | None, _flag("Today, if any time is a date.")] = None,
    calendar: Annotated[str | None, _flag("Fix on each business day of this calendar.")] = None,
    start: Annotated[str | None, _flag("When averaging starts.")] = None,
    past_average: Annotated[float | None, _flag("The average so far.")] = None,
    greeks: Annotated[str | None, _flag("all, or names separated by commas.", panel=_METHOD)] = None,
    method: Annotated[
        str | None, _flag("auto by default; for compare, names separated by commas.", panel=_METHOD)
    ] = None,
    paths: Annotated[float | None, _flag("Paths to simulate.", panel=_METHOD)] = None,
    tolerance: Annotated[float | None, _flag("The standard error to reach.", panel=_METHOD)] = None,
    seed: Annotated[int | None, _flag("Of the random numbers.", panel=_METHOD)] = None,
    steps: Annotated[int | None, _flag("Time steps.", panel=_METHOD)] = None,
    backend: Annotated[str | None, _flag("cuda, simd or numpy.", panel=_METHOD)] = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Price one trade, or compare the methods on it.

    `price` and `compare` take the same flags, which are read from the context by name.
    """
    _commands().trade(request, context.params, threads, as_json, compared=context.info_name == "compare")


app.command("price", help="Price one trade: a table on a terminal, JSON in a pipe.")(_trade_command)
app.command("compare", help="Price one trade by every method that applies.")(_trade_command)


@app.command("solve-strike")
def solve_strike(
    request: Annotated[str, typer.Argument(help="A JSON request with one strike left out; - reads standard input.")],
    price: Annotated[float | None, _flag("The target price per unit; 0 by default.")] = None,
) -> None:
    """Find the strike of a zero-cost collar, or a swap's fair fixed price."""
    _commands().solve_strike(request, price)


@app.command()
def book(
    context: typer.Context,
    trades: Annotated[str, typer.Argument(help="A CSV, workbook or JSON file; - reads standard input.")],
    more: Annotated[
        list[str] | None, typer.Argument(help="More files of trades, or of today's market.", show_default=False)
    ] = None,
    market: Annotated[
        list[str] | None, _flag("A file of prices, fixings, rates or correlations. Repeat it.", panel=_MARKET)
    ] = None,
    valuation_date: Annotated[str | None, _flag("For rows that give none.", panel=_MARKET)] = None,
    rate: Annotated[str | None, _flag("Such as 0.04 or 4%.", panel=_MARKET)] = None,
    futures_decorrelation: Annotated[str | None, _flag("0 by default.", panel=_MARKET)] = None,
    output: Annotated[
        Path | None, _flag("A .csv, .xlsx or .json file to write.", "--output", "-o", panel=_REPORT)
    ] = None,
    greeks: Annotated[str | None, _flag("all, or names separated by commas.", panel=_REPORT)] = None,
    group_by: Annotated[str | None, _flag("Columns to total by, separated by commas.", panel=_REPORT)] = None,
    price_shifts: Annotated[str | None, _flag("A ladder's rungs, such as -10%,0,10%.", panel=_REPORT)] = None,
    volatility_shifts: Annotated[str | None, _flag("Such as -0.05,0,0.05.", panel=_REPORT)] = None,
    previous: Annotated[
        list[str] | None, _flag("A file of an earlier market, to explain the change. Repeat it.", panel=_REPORT)
    ] = None,
    previous_date: Annotated[str | None, _flag("Of that market, if its files do not say.", panel=_REPORT)] = None,
    previous_rate: Annotated[str | None, _flag("Of that market; today's by default.", panel=_REPORT)] = None,
    history: Annotated[
        list[str] | None, _flag("A file of past prices, for value at risk. Repeat it.", panel=_RISK)
    ] = None,
    confidence: Annotated[str | None, _flag("Of the value at risk; 0.99 by default.", panel=_RISK)] = None,
    es_confidence: Annotated[str | None, _flag("Of the expected shortfall; 0.975 by default.", panel=_RISK)] = None,
    window: Annotated[str | None, _flag("The latest so many moves; all by default.", panel=_RISK)] = None,
    absolute: Annotated[str | None, _flag("Underlyings whose prices move by differences.", panel=_RISK)] = None,
    scenarios: Annotated[list[str] | None, _flag("A table or JSON file of stress scenarios.", panel=_RISK)] = None,
    columns: Annotated[
        str | None, _flag("What headers mean: Barrels:quantity,Trade Date:ignore.", panel=_READING)
    ] = None,
    date_order: Annotated[str | None, _flag("dmy or mdy, where the file does not show it.", panel=_READING)] = None,
    decimal: Annotated[str | None, _flag("point or comma, where the file does not show it.", panel=_READING)] = None,
    encoding: Annotated[str | None, _flag("Of a CSV that is not Unicode, such as cp1251.", panel=_READING)] = None,
    sheet: Annotated[str | None, _flag("The sheet whose trades to read.", panel=_READING)] = None,
    hedger: Annotated[str | None, _flag("producer or consumer, for collars with no type.", panel=_READING)] = None,
    mapping: Annotated[str | None, _flag("A TOML file of your headers, spellings and options.", panel=_READING)] = None,
    strict: Annotated[bool, _flag("Make any warning about reading an error.", "--strict", panel=_READING)] = False,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Price a book. The exit status is 1 if any trade failed; the others are still written."""
    failed = _commands().book([trades, *(more or ())], output, context.params, threads, as_json)
    raise typer.Exit(1 if failed else 0)


@app.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="127.0.0.1 by default. Any other needs API keys or --no-auth.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="8000 by default.")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where jobs are kept; ~/.local/share/asian-pricer by default.")
    ] = None,
    threads: Threads = None,
    scheduler: Annotated[str | None, typer.Option(help="Run jobs on the Dask cluster at this address.")] = None,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="Listen off loopback with no API keys.")] = False,
    require_gpu: RequireGpu = False,
) -> None:
    """Start the service, with the workbench at / and Swagger UI at /docs."""
    _commands().serve(
        host=host,
        port=port,
        data_dir=data_dir,
        threads=threads,
        scheduler=scheduler,
        no_auth=no_auth,
        require_gpu=require_gpu,
    )


@app.command()
def worker(
    scheduler_address: Annotated[str, typer.Argument(help="tcp://127.0.0.1:8786, or tls://HOST:8786.")],
    host: Annotated[str | None, typer.Option(help="The address at which the scheduler reaches this machine.")] = None,
    require_gpu: RequireGpu = False,
) -> None:
    """Run jobs for a Dask cluster. Start one for each GPU, with CUDA_VISIBLE_DEVICES set."""
    _commands().worker(scheduler_address, host, require_gpu)


@app.command()
def backup(
    copy: Annotated[Path, typer.Argument(help="The file to write.")],
    data_dir: Annotated[
        Path | None, typer.Option(help="The service's; ~/.local/share/asian-pricer by default.")
    ] = None,
) -> None:
    """Copy the store of jobs, whether or not the service is running."""
    _commands().backup(copy, data_dir)


@app.command()
def doctor(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    benchmark: Annotated[bool, typer.Option("--benchmark", help="Check and time each, and print a report.")] = False,
    seconds: Annotated[float, typer.Option(help="About how long --benchmark times for.", min=0.1, max=3600)] = 20,
) -> None:
    """Say which back ends work here, and what to install for those that do not."""
    if benchmark:
        raise typer.Exit(0 if _commands().benchmark(seconds, as_json) else 1)
    _commands().doctor(as_json)


def _print_version(asked: bool) -> None:
    if asked:
        print(asian_pricer.__version__)
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Hold the flags that come before any command."""
    pass


def _commands() -> "Commands":
    """Load the commands.

    What the commands need takes over a second to load, which --help and --version are spared.
    """
    from service.commands import Commands

    return Commands()


def main() -> None:
    """Run the command line. It exits with status 2 on anything that the user can fix."""
    try:
        app()
    except (PricerError, OSError, ValueError) as error:
        from service.commands import report_error

        report_error(error)
        sys.exit(2)
