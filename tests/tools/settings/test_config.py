import tomllib

import pytest

from gtvv.core.settings import options_of
from gtvv.tools.settings.record import CONFIGURABLE, Settings
from support import assert_refused, frames_of, gtvv, off_by_deg


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_sets_options_and_flags_win(wav, encoding):
    text = 'File = "talker.wav"\r\nosc = "none"\r\nrotate = [-90, 0, 0]\r\nMax-Sources = 2\r\n'
    text += 'json = true\r\nname = "Süd"\r\n'
    (path := wav.with_name("gtvv.toml")).write_bytes(text.encode(encoding))
    last = frames_of(gtvv("run", "--config", path))[-1]
    assert last["name"] == "Süd"
    assert off_by_deg(last["sources"][0], -30) < 1
    assert off_by_deg(frames_of(gtvv("analyze", wav, "--config", path, "--rotate", "0,0,0"))[-1]["sources"][0]) < 1
    assert "direct" in gtvv("analyze", wav, "--config", path, "--no-json").stdout


def test_the_printed_file_gives_the_same_settings_again(tmp_path):
    flags = [
        "--device",
        'a "b" \\ 7',
        "--inputs",
        "5-8",
        "--osc",
        "adm://desk?rate=20",
        "--osc",
        "none",
        "--web",
        "--json",
    ]
    printed = gtvv("config", *flags, "--mic-height", 1.2, "--record", "f.jsonl", "--name", "007", cwd=tmp_path).stdout
    assert tomllib.loads(printed) == {
        "device": 'a "b" \\ 7',
        "inputs": "5-8",
        "mic_height": 1.2,
        "osc": ["adm://desk?rate=20"],
        "json": True,
        "web": 8765,
        "record": str(tmp_path / "f.jsonl"),
        "name": "007",
    }
    assert all(f"{options_of(Settings)[name].key} = " in printed for name in CONFIGURABLE)
    (path := tmp_path / "gtvv.toml").write_text(printed)
    assert gtvv("config", "--config", path).stdout == printed


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("devise = 'x'", ["devise", "'device'"]),
        ("order = 9", ["order", "1 to 7"]),
        ("order = [1]", ["order"]),
        ("json = 'maybe'", ["json", "true or false"]),
        ("[run]\norder = 1", ["[run]"]),
        ("device = H3-VR", ["line 1", "quotes"]),
        ("order = 1\nORDER = 2", ["twice"]),
    ],
)
def test_mistakes_name_their_key(tmp_path, text, words):
    (path := tmp_path / "gtvv.toml").write_text(text + "\n")
    assert_refused(gtvv("config", "--config", path), "gtvv.toml", *words)
