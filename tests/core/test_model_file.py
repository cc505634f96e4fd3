import io
import json
import pickle
import resource
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from hdout._storage.archive import FORMAT_VERSION, read_archive, write_archive
from synthetic import BUILT_IN, DATA, frame, low_rank, sensors
from toys import Centroid, python

TABLE = frame(low_rank(0, 80, 4))
FORMATS = DATA / "formats"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    for method in ("auto", "fasthcs", "locout"):
        hdout.fit(TABLE[:60], method, random_state=0).save(folder / method)
    monitor = hdout.Monitor(random_state=0).fit(sensors(0, 100, 4))
    monitor.update_many(TABLE[:12].assign(s1=np.nan))
    monitor.save(folder / "monitor")
    return folder


def repacked(source, target, edit, compression=zipfile.ZIP_STORED):
    """`edit` changes the manifest and the dict of the other members in place."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members.pop("hdout.json"))
    edit(manifest, members)
    with zipfile.ZipFile(target, "w", compression) as archive:
        for name, content in ({"hdout.json": json.dumps(manifest)} | members).items():
            archive.writestr(name, content)
    return target


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=True)
    return buffer.getvalue()


@pytest.mark.parametrize("method", [*BUILT_IN, "pyod:IForest"])
def test_a_loaded_model_is_the_same_model(method, tmp_path):
    model = hdout.fit(TABLE[:60], method, false_alarm_rate=0.03, random_state=0)
    model.save(tmp_path / "first")
    loaded = hdout.load(tmp_path / "first")
    batch = TABLE[60:].mask(TABLE > 2).iloc[:, ::-1].assign(s0=TABLE.s0)
    for copy in (loaded, pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.score(batch).p_value, model.score(batch).p_value)
        assert_array_equal(copy.explain(batch), model.explain(batch))
    loaded.save(tmp_path / "second")
    assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_files_of_every_format_version_open_whole(version):
    folder = FORMATS / f"v{version}"
    answers = json.loads((folder / "answers.json").read_text())
    for name, expected in answers["models"].items():
        scores = hdout.load(folder / name).score(answers["rows"])
        assert_allclose([scores.score, scores.p_value], expected, rtol=1e-5)
    monitor = hdout.Monitor.load(folder / "checkpoint.hdout")
    readings = monitor.update_many(answers["rows"])
    if version == FORMAT_VERSION:
        assert_allclose(readings.score, answers["monitor"]["score"], rtol=1e-5)
    # An older checkpoint's score is fitted again, to the rows that it holds.
    assert readings.alarm.tolist() == answers["monitor"]["alarm"]
    assert [[e.start, e.end, e.suspects[0]] for e in monitor.events] == answers["monitor"]["events"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_pickled_adapters_of_every_format_version_score(version):
    folder = FORMATS / f"v{version}"
    answers = json.loads((folder / "adapters.json").read_text())
    batch, stream = pickle.loads((folder / "adapters.pickle").read_bytes())
    assert_allclose(batch.decision_function(answers["rows"]), answers["pyod"], rtol=1e-5)
    rows = [dict(enumerate(row)) for row in answers["rows"]]
    assert [stream.score_one(row) > 2.5 for row in rows] == [False] * 5 + [True]
    stream.learn_one(rows[0])
    assert stream.clone().accept_after is None


def test_a_version_1_checkpoint_can_learn_and_be_saved_again(tmp_path):
    rows = json.loads((FORMATS / "v1/answers.json").read_text())["rows"]
    monitor = hdout.Monitor.load(FORMATS / "v1/checkpoint.hdout")
    monitor.update_many(rows)
    monitor.accept()
    monitor.save(tmp_path / "again")
    resumed = hdout.Monitor.load(tmp_path / "again")
    assert resumed.events == monitor.events
    assert resumed.events[-1].accepted
    assert_array_equal(resumed.update_many(rows).score, monitor.update_many(rows).score)


def test_a_tree_keeps_odd_keys_and_numbers(tmp_path):
    tree = {"$array": "0.npy", "$$": [float("inf"), None, {"$float": 1}], "é": 2**70}
    write_archive(tmp_path / "tree", "tree", tree)
    assert read_archive(tmp_path / "tree", {"tree": dict}) == tree


def test_cut_foreign_newer_and_wrong_files_get_plain_errors(saved, tmp_path):
    whole = (saved / "auto").read_bytes()
    np.savez(tmp_path / "other.npz", a=[1])
    cases = {
        "damaged or cut short": [
            whole[:-40],
            whole[:2],
            b"",
            whole[:3000] + b"?" * 9 + whole[3009:],
        ],
        "not an hdout file": [
            b"a,b\n1,2\n",
            pickle.dumps(1),
            (tmp_path / "other.npz").read_bytes(),
        ],
        "holds a 'monitor'": [(saved / "monitor").read_bytes()],
        "Upgrade hdout": [
            repacked(saved / "auto", tmp_path / "n", lambda m, _: m.update(version=99)).read_bytes()
        ],
    }
    for message, contents in cases.items():
        for content in contents:
            (tmp_path / "bad.hdout").write_bytes(content)
            with pytest.raises(hdout.ModelFileError, match=f"bad.hdout.*{message}"):
                hdout.load(tmp_path / "bad.hdout")


def test_a_missing_plugin_is_named(tmp_path):
    hdout.fit(TABLE, hdout.register(Centroid())).save(tmp_path / "model")
    hdout.unregister("centroid")
    with pytest.raises(hdout.ModelFileError, match="needs the plugin 'centroid'"):
        hdout.load(tmp_path / "model")


@pytest.mark.parametrize("method", ["this", "this:x", "pyod:this", "pyod:EmbeddingOD", "pyod:*"])
def test_a_file_cannot_name_a_module_to_import(saved, tmp_path, method):
    path = repacked(
        saved / "auto", tmp_path / "m", lambda m, _: m["content"]["settings"].update(method=method)
    )
    with pytest.raises(hdout.ModelFileError, match="needs the plugin"):
        hdout.load(path)
    assert not {"this", "pyod.models.embedding"} & set(sys.modules)


def test_a_pickled_array_is_never_unpickled(saved, tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    payload = npy(np.array([Touch()]))
    path = repacked(
        saved / "auto", tmp_path / "m", lambda _, members: members.update({"0.npy": payload})
    )
    with pytest.raises(hdout.ModelFileError, match="not the plain array"):
        hdout.load(path)
    assert not (tmp_path / "touched").exists()


def test_a_file_that_would_explode_is_refused_within_a_memory_cap(saved, tmp_path):
    zeros = {"0.npy": npy(np.zeros(2**24))}
    bomb = repacked(
        saved / "auto", tmp_path / "bomb", lambda _, m: m.update(zeros), zipfile.ZIP_DEFLATED
    )
    lie = npy(np.zeros(4)).replace(b"(4,), }" + b" " * 11, b"(400000000000,), }")
    liar = repacked(saved / "auto", tmp_path / "liar", lambda _, m: m.update({"0.npy": lie}))
    code = f"""
        import resource, hdout, numpy as np
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
        calls = [lambda: hdout.load({str(bomb)!r}), lambda: hdout.load({str(liar)!r}),
                 lambda: hdout.fit(np.broadcast_to(np.float32(1), (1000, 2_000_000)))]
        for call in calls:
            try:
                call()
            except hdout.HdoutError as error:
                print(error)
    """
    first, second, third = python(code).splitlines()
    assert "over the limit" in first
    assert "claims to be" in second
    assert "1,000,000" in third


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


JUNK = [None, True, -1, 0, 3, 2**70, 0.5, "x", [], {}, [[]], {"$float": "nan"}, {"$float": "inf"}]
ARRAYS = [
    np.zeros(0),
    np.zeros(4),
    np.ones((1, 1)),
    np.zeros((0, 4)),
    np.ones(4, np.float32),
    np.array(1.0),
]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=500)
@given(name=st.sampled_from(["auto", "fasthcs", "locout", "monitor"]), random=st.randoms())
def test_a_tampered_file_is_refused_or_works(saved, name, random):
    def tamper(manifest, members):
        member = random.choice(sorted(members))
        array = np.load(io.BytesIO(members[member]))
        node, key = random.choice(list(places(manifest)))
        match random.randrange(5):
            case 0:
                del node[key]
            case 1 | 2:
                node[key] = random.choice(JUNK)
            case 3:
                members[member] = npy(random.choice([*ARRAYS, array[1:], array.T.copy()]))
            case 4:
                members[member] = npy(np.full_like(array, random.choice([0, -1, 10**9])))

    path = repacked(saved / name, saved / "tampered", tamper)
    try:
        found = (
            hdout.Monitor.load(path).update_many if name == "monitor" else hdout.load(path).score
        )
    except hdout.ModelFileError:
        return
    try:
        assert len(found(TABLE.to_numpy()[:15])) == 15
    except hdout.PluginError:
        return


def test_a_full_disk_leaves_the_old_file_and_no_draft(saved, tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")
    model, limits = hdout.load(saved / "auto"), resource.getrlimit(resource.RLIMIT_FSIZE)
    # A cap on file size fails a write midway, as a full disk does.
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="model"):
            model.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(("name", "load"), [("auto", "load"), ("monitor", "Monitor.load")])
def test_a_kill_during_a_save_leaves_a_whole_file(saved, tmp_path, name, load):
    path = tmp_path / "file"
    code = f"import hdout; it = hdout.{load}({str(saved / name)!r})\n"
    code += f"while True: it.save({str(path)!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while process.poll() is None and not (path.exists() and len(list(tmp_path.iterdir())) > 1):
            pass
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert path.read_bytes() == (saved / name).read_bytes()


def test_saving_keeps_a_link_and_the_permissions(saved, tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    hdout.load(saved / "auto").save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert hdout.load(target).method == "auto"
