"""The panels' keys are checked against real runs where those are made, in training and in eval."""

import json

from wandb_workspaces.workspaces import Workspace

from acpgnn.io.workspaces import workspaces


def test_a_dry_run_lists_the_panels(cli):
    listed = cli("dashboards", "--dry-run").out
    assert "acpgnn evaluation" in listed and "Learning: step, train/loss" in listed


def test_the_workspaces_turn_into_what_the_server_takes():
    for workspace, key in zip(workspaces("team", "p"), ("train/loss", "objective"), strict=True):
        view = workspace._to_model()
        assert json.dumps(key) in view.spec.model_dump_json(by_alias=True)
        assert len(Workspace._from_model(view).sections) == len(workspace.sections)


def test_what_is_missing_is_named(cli, monkeypatch):
    def refuse(_):
        raise RuntimeError("permission denied")

    monkeypatch.delenv("WANDB_ENTITY", raising=False)
    monkeypatch.setenv("WANDB_MODE", "offline")
    assert "--entity" in cli("dashboards").err
    assert "unset WANDB_MODE" in cli("dashboards", "--entity", "team").err
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.setattr(Workspace, "save", refuse)
    assert "permission denied" in cli("dashboards", "--entity", "team").err
