"""What each command of the command line does."""

import os
import sys
from itertools import chain
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from threadpoolctl import threadpool_limits

from asian_pricer.analysis import compare as comparing
from asian_pricer.analysis.solve_strike import StrikeRequest, solve_strike
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError, PricerError, TooMuchWorkError
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.engines.montecarlo.simulation import Progress
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.io.results.formats import FORMATS
from asian_pricer.io.tables.column_names import COLUMNS, WORDS
from asian_pricer.portfolio.driver import price_book
from asian_pricer.pricing import SimulatedTask, build_task, price_batch, run_to_result
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service import container, doctor, logs, terminal, terminal_book, warmup
from service.jobs.store_file import FILE_NAME, back_up
from service.settings import CannotStartError, Settings

_FLAG_PATHS = {name: column.path for name, column in COLUMNS.items()} | {
    name: f"method.{name}" for name in ("paths", "tolerance", "seed", "steps", "backend")
}


class Commands:
    def __init__(self) -> None:
        limits()  # a bad setting is rejected now, not at the first request
        threadpool_limits(1)  # a simulation brings its own threads, and its bits must not depend on BLAS's

    def trade(self, request: str | None, flags: Json, threads: int | None, as_json: bool, *, compared: bool) -> None:
        """Price one trade, or compare the methods on it, and print the result."""
        settings = _settings(threads=threads)
        data, as_table = _request(request, flags), terminal.out.is_terminal and not as_json
        if compared:
            comparison = comparing.compare(parse(comparing.CompareRequest, _with_methods(data)), settings.sync_budget)
            (terminal.show_comparison if as_table else _print_json)(comparison)
            return
        (task,) = price_batch([build_task(parse(PriceRequest, data))])
        with terminal.progress_bar() as show:

            def watch(progress: Progress) -> None:
                if progress.sums is not None and not progress.finished:
                    so_far = progress.simulation.estimate(progress.sums, progress.samples)
                    show(progress.samples / progress.expected_samples(), f"{so_far.price:.6f} ± {so_far.std_error:.2g}")

            budget = Budget(threads=settings.threads)
            result = task.run(budget, watch) if isinstance(task, SimulatedTask) else run_to_result(task, budget)
        (terminal.show_result if as_table else _print_json)(result)

    def solve_strike(self, request: str, price: float | None) -> None:
        data = load_json(_read(request))
        data = data | {"price": price} if price is not None and isinstance(data, dict) else data
        solved = solve_strike(parse(StrikeRequest, data), Budget(threads=_settings().threads))
        if terminal.out.is_terminal:
            terminal.out.print(f"strike {solved.strike:,.6f}")
            terminal.show_result(solved.result)
        else:
            _print_json(solved)

    def book(self, files: list[str], output: Path | None, flags: Json, threads: int | None, as_json: bool) -> int:
        """Price a book, and return the number of trades that failed."""
        market, *more = (flags[name] or () for name in ("market", "previous", "history", "scenarios"))
        settings, form = _settings(threads=threads), _output_format(output, [*chain(files, market, *more)])
        flags = flags | {"mapping": flags["mapping"] and _read(flags["mapping"]).decode(errors="replace")}
        options = parse(FileOptions, {name: flags[name] for name in FileOptions.model_fields if flags[name]})
        today = [*map(_input_file, files), *(_input_file(name)._replace(is_market=True) for name in market)]
        with terminal.progress_bar() as show:
            show(None, "reading")
            contents, done = read_book(today, options, *([*map(_input_file, names)] for names in more)), 0.0

            def advance(share: float) -> None:
                nonlocal done
                done += share
                show(done, f"{round(done * len(contents.trades)):,} of {len(contents.trades):,} trades")

            advance(0.0)
            book = price_book(contents, Budget(threads=settings.threads), advance)
            if output:
                show(None, "writing")
                unfinished = output.with_name(f".{output.name}.part")  # so that a failure never leaves half a file
                unfinished.write_bytes(FORMATS[form].write(book))
                unfinished.replace(output)
        terminal_book.show_reading(book)
        if as_tables := terminal.out.is_terminal and not as_json:
            terminal.out.print()
            if not output:
                terminal_book.show_details(book)
            terminal_book.show_summary(book)
        elif not output:
            sys.stdout.buffer.write(FORMATS["json"].write(book) + b"\n")
        terminal_book.show_notices(book, with_total=not as_tables)
        return int(book.summary.totals.failed)

    def serve(self, **given: Any) -> None:
        settings = _prepare_to_serve(**given)
        from service import app  # FastAPI is slow to import, and only this command needs it

        app.serve(settings)

    def worker(self, scheduler_address: str, host: str | None, require_gpu: bool) -> None:
        """Run a cluster's worker until it is stopped."""
        settings = _prepare_to_serve(require_gpu=require_gpu)
        from service.jobs.cluster_worker import supervise

        supervise(scheduler_address, host, settings)

    def backup(self, copy: Path, data_dir: Path | None) -> None:
        """Copy the store of jobs to a file."""
        folder = _settings(data_dir=data_dir).data_dir
        if not (store := folder / FILE_NAME).is_file():
            raise InvalidRequestError(
                "--data-dir", Message("invalid_value", "there is no {store}; give the service's folder", store=store)
            )
        if copy.is_dir() or (copy.resolve().parent == folder.resolve() and copy.name.startswith(FILE_NAME)):
            raise InvalidRequestError(
                "", Message("invalid_value", "give the name of a file, other than the store itself")
            )
        back_up(folder, copy)

    def doctor(self, as_json: bool) -> None:
        """Print which back ends work here."""
        (_print_json if as_json else terminal.show_readiness)(warmup.readiness())

    def benchmark(self, seconds: float, as_json: bool) -> bool:
        """Return whether every check passed."""
        report = doctor.benchmark(seconds)
        _print_json(report) if as_json else print(report.as_text())
        return report.passed


def _settings(**given: Any) -> Settings:
    """Return the settings from the environment, with any that flags give in their place."""
    return Settings(**{name: value for name, value in given.items() if value is not None and value is not False})


def _prepare_to_serve(**given: Any) -> Settings:
    """Read the settings, and set up the logs and the process."""
    if not hasattr(os, "fork"):
        raise CannotStartError("this command needs Linux or macOS; on Windows, run it in WSL or in a container")
    logs.configure((settings := _settings(**given)).log_level)
    container.prepare_process(settings.data_dir)
    return settings


def _read(source: str) -> bytes:
    return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()


def _input_file(source: str) -> InputFile:
    return InputFile(Path(source).name.strip("-"), _read(source))


def _request(source: str | None, flags: Json) -> Any:
    """Return a request from a file, from flags, or from both."""
    given = {name: value for name, value in flags.items() if name in _FLAG_PATHS and value is not None}
    if source is None and not given:
        raise InvalidRequestError(
            "", Message("missing_field", "give a request file, or a trade as flags; --help lists them")
        )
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


def _with_methods(data: Any) -> Any:
    """Turn a price request into a request to compare methods.

    A price request's own method is compared with the true price; with none, every method is.
    """
    if isinstance(data, dict) and isinstance(method := data.get("method"), dict):
        del data["method"]
        data["methods"] = [method | {"name": name} for name in str(method.get("name", "auto")).split(",")]
    return data


def _output_format(output: Path | None, inputs: list[str]) -> str:
    """Check the output's name before any pricing, so that no work is lost."""
    if output is None:
        return "json"
    if (form := output.suffix.lower().lstrip(".")) not in FORMATS:
        raise InvalidRequestError(
            "--output", Message("invalid_value", "give a name that ends in .csv, .xlsx, .json, .parquet or .arrow")
        )
    if output.resolve() in [Path(source).resolve() for source in inputs]:
        raise InvalidRequestError(
            "--output", Message("invalid_value", "this would overwrite a file that is read; give another name")
        )
    if not os.access(output.parent, os.W_OK):
        raise InvalidRequestError(
            "--output",
            Message(
                "invalid_value", "{folder} is not a folder that can be written; give another", folder=output.parent
            ),
        )
    return form


def report_error(error: Exception) -> None:
    """Print an error for the user, or raise it again if it is no mistake of theirs."""
    if isinstance(error, TooMuchWorkError):
        error = error.with_alternative("raise ASIAN_PRICER_MAX_SYNC_SECONDS")
    if isinstance(error, InvalidRequestError):
        lines = [f"{_as_flag(part.field)}: {part.message}".removeprefix(": ") for part in error.errors]
    elif isinstance(error, ValidationError):
        lines = [f"ASIAN_PRICER_{str(part['loc'][0]).upper()}: {part['msg']}" for part in error.errors()]
    elif isinstance(error, OSError) and error.filename:
        lines = [f"{error.filename}: {error.strerror}"]
    elif isinstance(error, OSError | PricerError):
        lines = [str(error)]
    else:
        raise error
    for line in lines:
        terminal.note(f"error: {line}", "red")


def _as_flag(field: str) -> str:
    return f"{field} (--{field.replace('_', '-')})" if field in FileOptions.model_fields else field
