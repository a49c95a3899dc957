import pytest

from mixframe.basics import memory

GB = 10**9
V1, V2 = "sys/fs/cgroup/memory/{}memory.limit_in_bytes", "sys/fs/cgroup/{}memory.max"
OWN, MOUNTS = "proc/self/cgroup", "proc/self/mountinfo"
NO_LIMIT = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A function that gives a machine of 16 GB the given system files."""
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_installed_bytes", lambda: 16 * GB)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


LIMITED = {
    "container, version 2": {V2.format(""): 2 * GB},
    "container, version 1": {OWN: "4:memory:/docker/abc", V1.format(""): 2 * GB},
    "own group, version 2": {OWN: "0::/jobs/7", V2.format("jobs/"): 8 * GB, V2.format("jobs/7/"): 2 * GB},
    "enclosing group": {OWN: "0::/jobs/7", V2.format("jobs/"): 2 * GB, V2.format("jobs/7/"): "max"},
    "own group, version 1": {
        OWN: "5:cpu:/other\n4:blkio,memory:/jobs/7\n0::/",
        V1.format(""): NO_LIMIT,
        V1.format("other/"): GB,
        V1.format("jobs/7/"): 2 * GB,
    },
    "a branch mounted elsewhere": {
        OWN: "4:memory:/docker/abc/job",
        MOUNTS: "30 25 0:26 /docker/abc /groups rw,nosuid shared:9 - cgroup cgroup rw,memory",
        "groups/job/memory.limit_in_bytes": 2 * GB,
    },
}


@pytest.mark.parametrize("name", LIMITED)
def test_the_limit_of_a_control_group_is_kept(machine, name):
    machine(LIMITED[name])
    memory.require_memory(2 * GB // 8, "This")
    with pytest.raises(MemoryError, match=r"This needs about 2\.5 GB .* limited to 2 GB.*PCA.*diagonal"):
        memory.require_memory(25 * GB // 80, "This")


@pytest.mark.parametrize("files", [{}, {V2.format(""): "max", V1.format(""): NO_LIMIT, OWN: "odd", MOUNTS: "odd"}])
def test_without_a_limit_the_whole_machine_counts(machine, files):
    machine(files)
    memory.require_memory(16 * GB // 8, "This")
    with pytest.raises(MemoryError, match="this machine has 16 GB"):
        memory.require_memory(17 * GB // 8, "This")
