"""With what it fills in beforehand, the form asks the planner what the command would."""

import asyncio
import re

import pytest
from fastapi import Request

from monitor.common.errors import UserError
from monitor.offline.planner import PlanningRequest
from monitor.schema.plan import Plan
from monitor.web import forms
from monitor.web.bodies import Form


async def prefilled():
    request = Request({"type": "http", "path": "/new", "headers": [], "query_string": b""})
    html = (await forms.new(request)).body.decode()
    return dict(re.findall(r'<input name="(\w+)" type="text" value="([^"]+)"', html))


@pytest.mark.parametrize(
    ("typed", "flags"),
    [
        ({"margin": "0.8"}, "--margin 0.8"),
        ({"slots": "30"}, "--slots 30"),
        ({"life_ratio": "2", "rig_names": "a, b"}, "--life-ratio 2 --rig-name a --rig-name b"),
    ],
)
def test_the_form_asks_what_the_command_asks(typed, flags, precede, monkeypatch, tmp_path):
    asked = []

    def note_the_question(question, *_):
        asked.append(question)
        raise UserError("the search itself is slow, and the same for both")

    monkeypatch.setattr("monitor.cli.planning.Planning", note_the_question)
    monkeypatch.chdir(tmp_path)
    precede("plan", "--shape", 2, "--age-unit", "h", *flags.split(), code=1)
    form = Form(asyncio.run(prefilled()) | typed, files={}, repeated={})
    assert [PlanningRequest.parse(forms._question(form))] == asked


def test_a_shape_and_scale_with_no_gain_do_not_refuse_a_chosen_test():
    typed = {"id": "x", "n1": "9", "n2": "9", "statistic": "wilcoxon-min", "r": "3", "scale": "800"}
    form = Form(asyncio.run(prefilled()) | typed, files={}, repeated={})
    assert Plan.parse(forms._chosen_test(form)).test.statistic == "wilcoxon-min"
