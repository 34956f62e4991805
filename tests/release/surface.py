"""The public surface as a flat table of facts, and the ways in which a later one can break it.

To record a release, install it and run: python -m tests.release.surface tests/release/surface-VERSION.json
"""

import dataclasses
import inspect
import json
import os
import re
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path
from unittest import mock

import click
import httpx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cpcscreen
from cpcscreen._cli import main
from cpcscreen.service.settings import Settings
from cpcscreen.storage.read_options import Limits
from tests.servers import Server

REQUIRED = "(required)"
# What a server asks of its workers by name, whatever their version.
WORKER_CALLS = ["cpcscreen.engine.running.run_pickled", "cpcscreen.engine.workers.describe_worker"]
# A later release's columns come before `response` and the annotations, here the one called `active`.
LAST_COLUMNS = re.compile("returned table of (several|composite|groups) / (response|active)")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")


def signature_facts(name, function):
    yield name, True
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{name} / {parameter.kind.description}", True
            continue
        yield (
            f"{name} / {parameter.name}",
            REQUIRED if parameter.default is parameter.empty else repr(parameter.default),
        )
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} / {parameter.name} / position", position


def class_facts(name, kind):
    yield name, True
    for base in kind.__mro__[1:]:
        if base.__module__ == "builtins":
            yield f"{name} / is a {base.__name__}", True
    for member, value in vars(kind).items():
        is_public = not member.startswith("_") or member in (
            "__init__",
            "__getitem__",
            "__enter__",
            "__exit__",
            "_repr_html_",
        )
        # A Result is only ever made by the package.
        if is_public and (kind.__name__, member) != ("Result", "__init__"):
            is_call = inspect.isfunction(value)
            yield from signature_facts(f"{name}.{member}", value) if is_call else [(f"{name}.{member}", True)]


def python_facts():
    for name in [*cpcscreen.__all__, "Selector"]:
        value = getattr(cpcscreen, name)
        yield from (class_facts if inspect.isclass(value) else signature_facts)(f"python {name}", value)
    for path in WORKER_CALLS:
        module, name = path.rsplit(".", 1)
        yield from signature_facts(f"worker {path}", getattr(import_module(module), name))


def command_facts(name, command):
    yield name, True
    for position, parameter in enumerate(one for one in command.params if isinstance(one, click.Argument)):
        yield f"{name} / {parameter.name} / position", position
    for parameter in command.params:
        described = parameter.to_info_dict()
        for spelling in parameter.opts:
            yield f"{name} / {spelling}", REQUIRED if parameter.required else str(described["default"])
            yield f"{name} / {spelling} / takes a value", not described.get("is_flag")
            if parameter.multiple or parameter.nargs < 0:
                yield f"{name} / {spelling} / repeats", True
            for choice in described["type"].get("choices", ()):
                yield f"{name} / {spelling} / choice {choice}", True
            if parameter.envvar:
                yield f"{name} / {spelling} / variable", parameter.envvar
    for inner, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(f"{name} {inner}", subcommand)


def environment_facts():
    for name, field in (Settings.model_fields | Limits.model_fields).items():
        yield f"variable CPCSCREEN_{name.upper()}", str(field.default)
        value = "1" if field.annotation is bool else "7"
        with mock.patch.dict(os.environ, {f"CPCSCREEN_{name.upper()}": value}):
            loaded = vars(Settings.load({})) | vars(Limits.from_environment())
        yield f"variable CPCSCREEN_{name.upper()} / set to {value}", str(loaded[name])
    for package in ("cpcscreen", "cpcscreen.engine", "cpcscreen.service"):
        for path in Path(import_module(package).__file__).parent.rglob("*.py"):
            for name in re.findall(r'environ\.(?:get|pop)\("(\w+)"', path.read_text()):
                yield f"variable {name}", True


def schema_facts(name, schema, document):
    if "$ref" in schema:
        schema = document["components"]["schemas"][schema["$ref"].rsplit("/", 1)[1]]
    for alternative in schema.get("anyOf", ()):
        yield from schema_facts(name, alternative, document)
    if "type" in schema:
        yield f"{name} / type {schema['type']}", True
    for choice in schema.get("enum", ()):
        yield f"{name} / choice {choice}", True
    for bound in {*LOWER_BOUNDS, *UPPER_BOUNDS} & set(schema):
        yield f"{name} / {bound}", schema[bound]
    if "items" in schema:
        yield from schema_facts(f"{name}[]", schema["items"], document)
    for field, inner in schema.get("properties", {}).items():
        is_required = field in schema.get("required", ())
        default = REQUIRED if is_required else json.dumps(inner.get("default"))
        yield f"{name} / {field}", True if " answers " in name else default
        yield from schema_facts(f"{name} / {field}", inner, document)


def route_facts(server):
    document = httpx.get(f"{server.url}/openapi.json", trust_env=False).json()
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            yield (name := f"route {verb.upper()} {path}"), True
            for parameter in operation.get("parameters", ()):
                default = REQUIRED if parameter["required"] else json.dumps(parameter["schema"].get("default"))
                yield f"{name} / {parameter['name']}", default
                yield from schema_facts(f"{name} / {parameter['name']}", parameter["schema"], document)
            bodies = {"takes": operation.get("requestBody")}
            bodies |= {f"answers {status}": one for status, one in operation["responses"].items() if status < "400"}
            for role, body in bodies.items():
                if body:
                    yield f"{name} {role}", True
                    for media_type, content in body.get("content", {}).items():
                        yield from schema_facts(f"{name} {role} {media_type}", content["schema"], document)


def value_facts(name, value):
    """The fields of something that was returned. Programs read tables by position too."""
    yield name, True
    if dataclasses.is_dataclass(value):
        yield from ((f"{name}.{member}", True) for member in dir(value) if not member.startswith("_"))
        value = vars(value)
    if isinstance(value, pd.DataFrame):
        for position, column in enumerate(value):
            yield f"{name} / {column}", f"column {position}, {value[column].dtype.kind}"
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield from value_facts(f"{name} / {key}", inner)
    elif isinstance(value, list) and value:
        yield from value_facts(f"{name}[]", value[0])


def keyword_facts(name, call, command):
    """Which keywords `**options` takes. A value that nothing accepts shows whether the name is known."""
    flags = {parameter.name for one in (command, "screen") for parameter in main.commands[one].params}
    for keyword in sorted(flags | {"progress"}):
        try:
            call(**{keyword: object()})
        except Exception as error:
            if not re.search("There is no option|multiple values|unexpected keyword", str(error)):
                yield f"python {name} / takes {keyword}", True


def returned_facts(folder):
    store, covariates = folder / "data.zarr", ["W1"]
    calls = {
        "screen": lambda **more: cpcscreen.screen(store, "Y", covariates, **more),
        "profile": lambda **more: cpcscreen.profile(store, "Y", covariates, feature="X1", **more),
        "compare": lambda **more: cpcscreen.compare(store, "Y", covariates, features=["X1", "X2"], **more),
        "outliers": lambda **more: cpcscreen.outliers(store, **more),
        "prediction_error": lambda **more: cpcscreen.prediction_error(store, "Y", **{"splits": 2} | more),
        "inspect": lambda **more: cpcscreen.inspect(store, **more),
        "pca": lambda **more: cpcscreen.pca(store, **more),
    }
    yield from value_facts("returned simulate", cpcscreen.simulate(5, store, n=60, p=20))
    for name, call in calls.items():
        yield from value_facts(f"returned {name}", call())
        yield from keyword_facts(name, call, name.replace("_", "-"))
    result = calls["screen"]()
    yield from keyword_facts("select", result.select, "select")
    yield from keyword_facts("simulate", lambda **more: cpcscreen.simulate(5, store, **more), "simulate")
    yield from keyword_facts("import_dataset", lambda **more: cpcscreen.import_dataset("", store, **more), "import")
    yield from value_facts("returned import_dataset", cpcscreen.import_dataset(store, folder / "imported.zarr"))
    yield from value_facts("returned overlap", cpcscreen.overlap([result]))
    yield from value_facts("returned selector", vars(cpcscreen.Selector().fit(np.eye(9), np.arange(9))))
    yield from value_facts("returned server error", vars(cpcscreen.ServerError("")))
    yield from value_facts("returned threshold", result.threshold)
    yield from value_facts("returned calibration", result.calibration())
    yield from value_facts("returned xarray", dict.fromkeys([*result.to_xarray().variables, *result.to_xarray().attrs]))
    for option, value in result.options.items():
        yield f"default of a screen / {option}", json.dumps(value)
    for method in ("cpc", "cpc-joint", "sis", "composite"):
        yield from value_facts(f"returned table of {method}", calls["screen"](method=method).table)
    several = cpcscreen.screen(store, ["Y", "W2"])
    yield from value_facts("returned table of several", several.table)
    yield "default method without covariates", several.options["method"]
    groups = cpcscreen.screen(store, np.array(["a", "b", "c"] * 20))
    yield from value_facts("returned table of groups", groups.table)
    yield "default method for groups", groups.options["method"]
    for kind in ("volcano", "qq", "histogram", "heatmap"):
        yield f"plot {kind}", bool(result.plot(kind, Figure().subplots()))
    for kind in ("feature", "levels"):
        yield f"plot {kind}", bool(result.plot(kind, Figure().subplots(), feature="X1"))
    for suffix in ("tsv", "csv", "xlsx", "txt", "rnk", "html", "zarr"):
        result.save(folder / f"saved.{suffix}")
        yield f"saved as .{suffix}", (folder / f"saved.{suffix}").exists()
    yield from value_facts("saved table", pd.read_csv(folder / "saved.tsv", sep="\t"))
    statuses = json.loads((folder / "saved.zarr/zarr.json").read_text())["attributes"]["statuses"]
    yield from ((f"status {status}", code) for code, status in enumerate(statuses))


def answer_facts(server):
    """The routes whose fields the OpenAPI document leaves open."""
    api = server.new_user()
    dataset = api.simulate(example=5, n=60, p=20)
    job = api.screen(dataset, response="Y", covariates="W1")
    prediction = api.finish(api.submit(dataset, "/jobs/prediction", response="Y", splits=2))
    outliers = api.finish(api.submit(dataset, "/jobs/outliers"))
    paths = {route: f"/jobs/{job}/{route}" for route in ("results", "volcano", "calibration", "profile?feature=X1")}
    paths |= {"job": f"/jobs/{job}", "features": f"/datasets/{dataset}/features"}
    paths |= {"prediction": f"/jobs/{prediction}/report", "outliers": f"/jobs/{outliers}/report"}
    paths |= {"pca": f"/jobs/{api.finish(api.submit(dataset, '/jobs/pca'))}/report"}
    paths |= {"figure": f"/jobs/{job}/figure?format=json"}
    paths |= {"health": f"{server.url}/healthz", "refusal": "/jobs/absent"}
    with cpcscreen.Client(server.url, api.token, progress=False) as client:
        yield from keyword_facts("Client.upload", lambda **more: client.upload("absent", **more), "import")
        yield from keyword_facts("Client.screen", lambda **more: client.screen("absent", "Y", **more), "screen")
    for name, path in paths.items():
        yield from value_facts(f"answer {name}", api.get(path).json())
    for method in api.get("/methods").json():
        yield from (
            (f"method {method['name']} / {key}", value) for key, value in method.items() if isinstance(value, bool)
        )
        yield from ((f"method {method['name']} / takes {option}", True) for option in method["options"])
    for name in re.findall(r"^# TYPE (cpcscreen_\w+)", api.get(f"{server.url}/metrics").text, re.MULTILINE):
        yield f"metric {name}", True


def describe(server, folder):
    parts = (
        python_facts(), command_facts("command cpcscreen", main), environment_facts(),
        route_facts(server), returned_facts(folder), answer_facts(server),
    )  # fmt: skip
    return {name: value for part in parts for name, value in part}


def breaks(released, current):
    """What would stop a program that was written against the release."""
    found = []
    for name, value in released.items():
        last, now = name.rpartition(" / ")[2], current.get(name)
        if last in LOWER_BOUNDS + UPPER_BOUNDS:
            is_kept = now is None or (now <= value if last in LOWER_BOUNDS else now >= value)
        elif LAST_COLUMNS.fullmatch(name):
            is_kept = str(now).endswith(value[-3:])
        else:
            is_kept = name in current and value in (now, REQUIRED)
        if not is_kept:
            found.append(f"{name}: was {value}, is {current.get(name, 'gone')}")
    for name, value in current.items():
        owner, _, last = name.rpartition(" / ")
        is_old = owner in released or f"{owner} / type object" in released
        if name not in released and is_old and (value == REQUIRED or last in LOWER_BOUNDS + UPPER_BOUNDS):
            found.append(f"{name}: is a new demand")
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpcscreen.ScreenWarning)
    with tempfile.TemporaryDirectory() as scratch, Server(scratch, "--workers", "1") as started:
        facts = describe(started, Path(scratch))
    Path(sys.argv[1]).write_text(json.dumps(facts, indent=0, sort_keys=True) + "\n")
