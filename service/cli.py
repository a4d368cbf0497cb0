"""The `asian-pricer` command."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel, ValidationError
from threadpoolctl import threadpool_limits

import asian_pricer
from asian_pricer.analysis import compare as comparing
from asian_pricer.books.book import FileOptions
from asian_pricer.books.columns import COLUMNS, WORDS
from asian_pricer.books.pricing import price_book
from asian_pricer.books.reading import read_book
from asian_pricer.books.writing import FORMATS
from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError, PricerError
from asian_pricer.common.limits import limits
from asian_pricer.montecarlo.simulation import Progress
from asian_pricer.pricing import SimulatedTask, advanced, finished, understand
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service import logs, terminal, warmup
from service.settings import Settings

app = typer.Typer(
    help="Prices Asian options.", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_TRADE = "A simple trade, in place of a file or on top of it"
_METHOD = "Method"
_FLAG_PATHS = {name: column.path for name, column in COLUMNS.items()} | {
    name: f"method.{name}" for name in ("paths", "tolerance", "seed", "steps", "backend")
}


def _flag(text: str, *names: str, panel: str = _TRADE) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False)


RequestFile = Annotated[str | None, typer.Argument(help="A JSON request; - reads standard input.", show_default=False)]
Threads = Annotated[int | None, typer.Option(help="The most CPU threads that one simulation uses.", min=1)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON on a terminal too.")]
RequireGpu = Annotated[bool, typer.Option("--require-gpu", help="Fail to start, rather than fall back, with no GPU.")]


def _settings(**given: Any) -> Settings:
    return Settings(**{name: value for name, value in given.items() if value is not None and value is not False})


def _read(source: str) -> bytes:
    return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()


def _request(source: str | None, flags: Json) -> Any:
    given = {name: value for name, value in flags.items() if name in _FLAG_PATHS and value is not None}
    if source is None and not given:
        raise InvalidRequestError("", "give a request file, or a trade as flags; --help lists them")
    request = load_json(_read(source)) if source else {"option": {}, "market": {}}
    for name, value in given.items():
        *parents, last = _FLAG_PATHS[name].split(".")
        owner = request
        for parent in parents:
            owner = owner.setdefault(parent, {}) if isinstance(owner, dict) else None
        if not isinstance(owner, dict):
            break  # validation names what is wrong with the file
        if (name, value) == ("fixings", "continuous"):
            owner["continuous"] = True
        else:
            owner[last] = _number_or_text(WORDS.get(name, {}).get(str(value).lower(), value))
    if (greeks := flags.get("greeks")) and isinstance(request, dict):
        request["greeks"] = "all" if greeks == "all" else greeks.split(",")
    return request


def _number_or_text(value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _print_json(reply: BaseModel) -> None:
    print(reply.model_dump_json(exclude_none=True, indent=2))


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
    payoff: Annotated[str | None, _flag("average_price, average_strike or vanilla.")] = None,
    average: Annotated[str | None, _flag("arithmetic or geometric.")] = None,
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
    """`price` and `compare` take the same flags, which are read from the context by name."""
    settings = _settings(threads=threads)
    data, as_table = _request(request, context.params), terminal.out.is_terminal and not as_json
    if context.info_name == "compare":
        comparison = comparing.compare(parse(comparing.CompareRequest, _with_methods(data)), settings.sync_budget)
        (terminal.show_comparison if as_table else _print_json)(comparison)
        return
    (task,) = advanced([understand(parse(PriceRequest, data))])
    with terminal.progress_bar() as show:

        def watch(progress: Progress) -> None:
            if progress.sums is not None and not progress.finished:
                so_far = progress.simulation.estimate(progress.sums, progress.samples)
                show(progress.samples / progress.expected_samples(), f"{so_far.price:.6f} ± {so_far.std_error:.2g}")

        budget = Budget(threads=settings.threads)
        result = task.run(budget, watch) if isinstance(task, SimulatedTask) else finished(task, budget)
    (terminal.show_result if as_table else _print_json)(result)


def _with_methods(data: Any) -> Any:
    """A price request's own method is compared with the true price; with none, every method is."""
    if isinstance(data, dict) and isinstance(method := data.get("method"), dict):
        del data["method"]
        data["methods"] = [method | {"name": name} for name in str(method.get("name", "auto")).split(",")]
    return data


app.command("price", help="Price one trade: a table on a terminal, JSON in a pipe.")(_trade_command)
app.command("compare", help="Price one trade by every method that applies.")(_trade_command)


@app.command()
def book(
    trades: Annotated[str, typer.Argument(help="A CSV, xlsx or JSON file; - reads standard input.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A .csv, .xlsx or .json file to write.")] = None,
    greeks: Annotated[str | None, typer.Option(help="all, or names separated by commas.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, where the file does not show it.")] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma, where the file does not show it.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of a CSV that is not Unicode, such as cp1251.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook to read.")] = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Price a book. The exit status is 1 if any trade failed; the others are still written."""
    settings, form = _settings(threads=threads), _output_format(output, trades)
    options = parse(
        FileOptions,
        {"date_order": date_order, "decimal": decimal, "encoding": encoding, "sheet": sheet, "greeks": greeks},
    )
    contents, done = read_book(_read(trades), options), 0
    with terminal.progress_bar() as show:

        def advance(trades: int) -> None:
            nonlocal done
            done += trades
            show(done / len(contents.lines), f"{done:,} of {len(contents.lines):,} trades")

        reply = price_book(contents, Budget(threads=settings.threads), advance)
    if output:
        unfinished = output.with_name(f".{output.name}.part")  # so that a failure never leaves half a file
        unfinished.write_bytes(FORMATS[form].write(reply))
        unfinished.replace(output)
    elif terminal.out.is_terminal and not as_json:
        terminal.show_book(reply)
    else:
        sys.stdout.buffer.write(FORMATS["json"].write(reply) + b"\n")
    terminal.show_book_summary(reply)
    raise typer.Exit(1 if reply["totals"]["failed"] else 0)


def _output_format(output: Path | None, trades: str) -> str:
    """Checked before any pricing, so that no work is lost."""
    if output is None:
        return "json"
    if (form := output.suffix.lower().lstrip(".")) not in FORMATS:
        raise InvalidRequestError("--output", "give a name that ends in .csv, .xlsx or .json")
    if output.resolve() == Path(trades).resolve():
        raise InvalidRequestError("--output", "this would overwrite the trades; give another name")
    if not os.access(output.parent, os.W_OK):
        raise InvalidRequestError("--output", f"{output.parent} is not a folder that can be written; give another")
    return form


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
    from service import app as application  # FastAPI is slow to import, and only this command needs it

    settings = _settings(
        host=host,
        port=port,
        data_dir=data_dir,
        threads=threads,
        scheduler=scheduler,
        no_auth=no_auth,
        require_gpu=require_gpu,
    )
    logs.configure(settings.log_level)
    application.serve(settings)


@app.command()
def worker(
    scheduler_address: Annotated[str, typer.Argument(help="tcp://127.0.0.1:8786, or tls://HOST:8786.")],
    host: Annotated[str | None, typer.Option(help="The address at which the scheduler reaches this machine.")] = None,
    require_gpu: RequireGpu = False,
) -> None:
    """Run jobs for a Dask cluster. Start one for each GPU, with CUDA_VISIBLE_DEVICES set."""
    from service.jobs.cluster_worker import supervise

    settings = _settings(require_gpu=require_gpu)
    logs.configure(settings.log_level)
    supervise(scheduler_address, host, settings)


@app.command()
def doctor(as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False) -> None:
    """Say which back ends work here, and what to install for those that do not."""
    (_print_json if as_json else terminal.show_readiness)(warmup.readiness())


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
    limits()  # a bad setting is refused now, not at the first request
    threadpool_limits(1)  # a simulation brings its own threads, and its bits must not depend on BLAS's


def main() -> None:
    """Exits with status 2 on anything that the user can mend."""
    try:
        app()
    except InvalidRequestError as error:
        lines = [f"{_as_flag(each.field)}: {each.message}".removeprefix(": ") for each in error.errors]
    except ValidationError as error:
        lines = [f"ASIAN_PRICER_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors()]
    except OSError as error:
        lines = [f"{error.filename}: {error.strerror}" if error.filename else str(error)]
    except PricerError as error:
        lines = [str(error)]
    for line in lines:
        terminal.notes.print(f"error: {terminal.plain(line)}", style="red")
    sys.exit(2)


def _as_flag(field: str) -> str:
    return f"{field} (--{field.replace('_', '-')})" if field in FileOptions.model_fields else field
