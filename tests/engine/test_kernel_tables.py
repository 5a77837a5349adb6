"""Constants and options reach a kernel by position. Here they are held against its C structs."""

import re
from pathlib import Path
from typing import get_type_hints

import pytest

from imdiffuse._graph import layer_kernels, layers, nodes
from imdiffuse._graph.kernels import KERNELS
from imdiffuse._graph.layer_kernels import LAYER_KERNELS, StepOptions
from imdiffuse._graph.layers import Layer, Ring
from imdiffuse._network import running
from imdiffuse._noise.patches import KNOTS
from imdiffuse._trust.cases import CASES, SMALL
from imdiffuse.cpu import _machine

ROOT = Path(__file__).parents[2]
FILES = [*ROOT.glob("engine/formulas/*.h"), *ROOT.glob("opencl/kernels/*.cl")]
SOURCE = re.sub("//.*", "", "".join(file.read_text("utf-8") for file in FILES))
STRUCTS = {name: body for body, name in re.findall(r"typedef struct {([^}]*)} (\w+);", SOURCE)}
ENUMS = {name: int(value) for name, value in re.findall(r"\b([A-Z_]+) = (\d+)\s*[,}]", SOURCE)}
#: Fields that Python cannot call as C does.
RENAMED = {"step_count": "count"}


def fields(struct):
    """(name, type, length) of each; the length is 0 if it is open."""
    for declaration in filter(str.strip, STRUCTS[struct].split(";")):
        kind, names = declaration.split(maxsplit=1)
        for name, length in re.findall(r"(\w+)(?:\[(\w+)])?", names):
            yield name, kind, 0 if length == "OPEN_ENDED" else int(ENUMS.get(length, length or 1))


def size(kind):
    if kind in ("float", "Whole"):
        return 1
    return sum(size(inner) * length for _, inner, length in fields(kind))


def struct_of(python_class):
    return re.sub("(Options|Constants)$", "", python_class.__name__)


@pytest.fixture(scope="module")
def launched():
    """Every node, and every layer with its graph's constants, that the cases compute."""
    seen_nodes, seen_groups = [], []
    build, phases_of = nodes.Graph.__init__, running._filter

    def note_graph(graph, *arguments):
        build(graph, *arguments)
        seen_nodes.extend(graph.nodes)

    def note_groups(slices, groups, *arguments):
        seen_groups.extend(groups)
        phases_of(slices, groups, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nodes.Graph, "__init__", note_graph)
        patch.setattr(running, "_filter", note_groups)
        for case in CASES:
            case.run("cpu", SMALL)
    return seen_nodes, seen_groups


@pytest.mark.parametrize("name", KERNELS)
def test_a_node_has_as_many_constants_as_its_kernel_reads(name, launched):
    counts = {len(node.constants) for node in launched[0] if node.kernel == name}
    kinds = KERNELS[name].constants.split()
    fixed = sum(size(kind) for kind in kinds if not kind.endswith("..."))
    assert counts, "no case of _trust/cases.py launches it"
    if kinds and kinds[-1].endswith("..."):
        repeated = size(kinds[-1].removesuffix("..."))
        assert all(count > fixed and (count - fixed) % repeated == 0 for count in counts)
    else:
        assert counts == {fixed}


@pytest.mark.parametrize("family", dict.fromkeys(kernel.family for kernel in KERNELS.values()))
def test_the_table_names_every_struct_that_a_family_reads_its_constants_as(family):
    cython = (ROOT / f"engine/cpu/kernels/{family}.pxi").read_text("utf-8")
    read = set(re.findall(r"<const (\w+) \*>\(?r\.constants", cython)) - {"ExposureGrid"}
    declared = " ".join(kernel.constants for kernel in KERNELS.values() if kernel.family == family)
    assert read <= set(re.findall(r"\w+", declared))


@pytest.mark.parametrize(
    "python_class",
    dict.fromkeys(c for k in LAYER_KERNELS.values() for c in (k.options, k.constants) if c),
    ids=struct_of,
)
def test_options_and_constants_of_layers_have_the_fields_of_their_struct(python_class):
    in_c = list(fields(struct_of(python_class)))
    assert [RENAMED.get(name, name) for name in python_class._fields] == [f[0] for f in in_c]
    for hint, (_, kind, length) in zip(get_type_hints(python_class).values(), in_c, strict=True):
        if length == 1:
            assert kind == {int: "Whole", bool: "Whole", float: "float"}.get(hint, struct_of(hint))
        else:
            assert hint.__name__ == "Sequence"


def test_the_biases_of_a_network_start_where_its_struct_ends(launched):
    structs = set()
    for group in launched[1]:
        graph = layers.in_order(group.graph)
        (struct,) = {LAYER_KERNELS[layer.kernel].constants for layer in graph} - {None}
        convolutions = [layer for layer in graph if layer.kernel.startswith("convolve")]
        assert min(layer.options.first_bias for layer in convolutions) == size(struct_of(struct))
        ends = (layer.options.first_bias + layer.channels for layer in convolutions)
        assert max(ends) == len(group.constants)
        structs.add(struct_of(struct))
    assert structs == {"Profile", "Trained"}


def test_the_numbers_that_python_and_c_both_define_agree():
    assert (ENUMS["LEAD"], ENUMS["OUTPUTS"], ENUMS["KNOTS"]) == (layers.LEAD, layers.OUTPUTS, KNOTS)
    finishes = re.search(r"enum { (KEEP[^}]*) }", SOURCE)[1].split(", ")
    assert [getattr(layer_kernels, name) for name in finishes] == [0, 1, 2, 3]
    assert len(Ring(((0, 1),) * 3, 1, 1, 1).numbers()) == size("Ring")


@pytest.mark.parametrize("name", LAYER_KERNELS)
def test_each_backend_has_the_layer_kernels_of_the_table(name):
    opencl = "".join(file.read_text("utf-8") for file in ROOT.glob("opencl/*/*.cl"))
    always_fused = name == "unfold"
    assert always_fused != bool(re.search(rf"LAYER_KERNEL\({name}\)|KERNEL layer_{name}\(", opencl))
    assert (f"layer_{name}" in _machine.kernels().__pyx_capi__) != LAYER_KERNELS[name].fused


def test_a_layer_refuses_what_its_kernel_does_not_take():
    image = [(Layer("load", 4, 1), nodes.HERE)]
    with pytest.raises(KeyError):
        Layer("stor", 4, 1, image)
    with pytest.raises(TypeError, match="cannot read 1 layers"):
        Layer("unfold", 4, 1, image)
    with pytest.raises(TypeError, match="cannot take"):
        Layer("convolve", 8, 1, image, StepOptions(0, 0, 1, 0, 0, False))
