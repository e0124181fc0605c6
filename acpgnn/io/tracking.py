"""Weights & Biases. Without the flag wandb is never imported; with it, no failure ends a run."""

import contextlib
import json
import logging
import os
import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from acpgnn.errors import import_extra
from acpgnn.io.documents import file_digest
from acpgnn.runtime.waiting import call_within

_ARTIFACT = "policy"
_CONNECT_SECONDS = 30
_FINISH_SECONDS = 60
_GRACE_SECONDS = 5  # for wandb's own limit to strike first, and for its service to end
_log = logging.getLogger("acpgnn")


def require_wandb() -> Any:
    return import_extra("wandb", "wandb", "--wandb")


def shut_down_tracking() -> None:
    """End wandb's service. Its own exit handler would wait for the network."""
    with contextlib.suppress(Exception):
        _within(_GRACE_SECONDS, require_wandb().teardown)


class Tracker:
    """One W&B run, or nothing at all if not `enabled`."""

    _unreachable = False  # so that each run of an experiment does not wait again

    def __init__(
        self,
        enabled: bool,
        job_type: str,
        name: str,
        group: str,
        config: Mapping[str, Any],
        folder: Path | None = None,
        run_id: str | None = None,
        part: str = "",
    ) -> None:
        """With a `run_id`, it continues the run of that id, or begins it.

        `part` follows the name, to tell apart the many runs of one command.
        """
        self._run: Any = None
        self._broken = False  # then it logs no more, but is still closed
        if not enabled:
            return
        self._wandb = require_wandb()
        options = {
            "project": os.environ.get("WANDB_PROJECT", "acpgnn"),
            "dir": os.environ.get("WANDB_DIR", folder),
            "job_type": job_type,
            "name": f"{os.environ.get('WANDB_NAME') or name} {part}".strip(),
            "group": os.environ.get("WANDB_RUN_GROUP", group),
            "config": dict(config),
        }
        if run_id is not None:
            options |= {"id": os.environ.get("WANDB_RUN_ID", run_id), "resume": "allow"}
        for mode in ({"mode": "offline"},) if Tracker._unreachable else ({}, {"mode": "offline"}):
            try:
                self._run = _within(
                    _CONNECT_SECONDS + _GRACE_SECONDS, partial(_start, options | mode, bool(part))
                )
                return
            except Exception as error:
                Tracker._unreachable = True
                plan = "going on without it" if mode else "logging offline, for `wandb sync`"
                _log.warning("W&B did not start (%s); %s", error, plan)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if self._run is None:
            return
        code = int(failure is not None or self._broken)
        try:
            _within(_FINISH_SECONDS, lambda: self._run.finish(exit_code=code))
        except Exception as error:
            Tracker._unreachable = True
            _log.warning(
                "W&B did not finish (%s); `wandb sync --include-online` uploads the rest", error
            )

    @property
    def path(self) -> str | None:
        """As `entity/project/id`, without an entity where W&B has named none."""
        run = self._run
        return run and "/".join(filter(None, (run.entity, run.project, run.id)))

    def axis(self, x: str, *metrics: str) -> None:
        self._try(lambda run: run.define_metric(x))
        self._try(lambda run: [run.define_metric(name, step_metric=x) for name in metrics])

    def log(self, values: Mapping[str, Any]) -> None:
        self._try(lambda run: run.log(dict(values)))

    def summary(self, values: Mapping[str, Any]) -> None:
        self._try(lambda run: run.summary.update(dict(values)))

    def table(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        data = [list(row) for row in rows]
        self._try(lambda run: run.log({name: self._wandb.Table(list(columns), data)}))

    def lines(self, name: str, title: str, series: Mapping[str, tuple[list, list]]) -> None:
        xs, ys = ([pair[i] for pair in series.values()] for i in (0, 1))
        self._try(
            lambda run: run.log(
                {name: self._wandb.plot.line_series(xs, ys, list(series), title, "seconds")}
            )
        )

    def artifact(self, checkpoint: Path, sources: Mapping[str, Path]) -> None:
        """A checkpoint, with this run's config and the files of its module."""

        def log(run: Any) -> None:
            origin = {
                "training_run": self.path,
                "training_run_url": None if run.offline else run.url,
            }
            artifact = self._wandb.Artifact(_ARTIFACT, "model", metadata=origin)
            artifact.add_file(str(checkpoint), checkpoint.name)
            for name, file in sources.items():
                artifact.add_file(str(file), f"source/{name}")
            with artifact.new_file("config.json", encoding="utf-8") as config:
                json.dump(run.config.as_dict(), config, indent=2)
            run.log_artifact(artifact, aliases=["latest", _alias(checkpoint)])

        self._try(log)

    def use_artifact(self, name: str) -> None:
        """Draws the link in W&B's lineage. That takes a server, and an artifact that is synced."""
        if self._run is not None and not self._run.offline:
            try:
                _within(_CONNECT_SECONDS, lambda: self._run.use_artifact(name))
            except Exception as error:
                _log.warning("W&B did not link the checkpoint %s (%s)", name, error)

    def _try(self, action: Callable[[Any], object]) -> None:
        if self._run is None or self._broken:
            return
        try:
            action(self._run)
        except Exception as error:
            self._broken = True
            _log.warning("W&B failed (%s); going on without it", error)


def artifact_name(run: str, checkpoint: Path) -> str:
    return f"{run.rpartition('/')[0]}/{_ARTIFACT}:{_alias(checkpoint)}"


def _alias(checkpoint: Path) -> str:
    return f"sha256-{file_digest(checkpoint)[:12]}"


def _start(options: Mapping[str, Any], is_one_of_many: bool) -> Any:
    wandb = require_wandb()
    settings = wandb.Settings(
        console="off",
        quiet=True,
        init_timeout=_CONNECT_SECONDS,
        login_timeout=_CONNECT_SECONDS,  # for the prompt only
        reinit="create_new",  # by default it would hand back a run that never finished
    )
    if not is_one_of_many:
        return wandb.init(settings=settings, **options)
    # A sweep's agent names one run, and under a sweep wandb ignores any other id. So these runs
    # start outside the sweep, which is left to its own run.
    shared = wandb.setup().settings
    sweep, shared.sweep_id = shared.sweep_id, None
    try:
        return wandb.init(settings=settings, id=secrets.token_hex(6), **options)
    finally:
        shared.sweep_id = sweep


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """wandb's own limits cover neither the login nor, in most versions, the last uploads."""
    return call_within(seconds, call, daemon=True)
