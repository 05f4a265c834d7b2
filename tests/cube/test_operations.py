"""A sparse block gives NumPy's answer, whatever its background."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from numpy.lib.stride_tricks import sliding_window_view

from quakelazy.cube.block import SparseBlock, nonzero
from quakelazy.cube.operations.reductions import reduce_by_group

pytestmark = [pytest.mark.usefixtures("always_sparse"), pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def drawn(random, shape=None):
    """A block and its dense twin. Half have a background that is not zero, and changes along some axes."""
    shape = tuple(random.integers(1, 5, random.integers(2, 5))) if shape is None else shape
    choices = [np.int32([0, 1, 2, -1]), np.float64([0, 0.5, -2, np.nan]), np.array([False, True])][random.integers(3)]
    background = random.choice(choices, [random.choice([1, length]) for length in shape])
    if random.random() < 0.5:
        background = np.zeros((1,) * len(shape), choices.dtype)
    dense = np.broadcast_to(background, shape).copy()
    index = np.flatnonzero(random.random(dense.size) < random.choice([0, 0.1, 0.5, 1]))
    dense.flat[index] = random.choice(choices, len(index))
    return SparseBlock(index, dense.flat[index], shape, background), dense


def assert_same(result, expected):
    if isinstance(result, SparseBlock):
        assert (np.diff(result.index) > 0).all()
        assert (result.background.ndim, result.background.dtype) == (result.ndim, result.dtype)
    assert (np.shape(result), result.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(np.asarray(result, float), np.asarray(expected, float), atol=1e-12)


def over_an_axis(function, **options):
    return lambda a, random: function(a, axis=int(random.integers(-a.ndim, a.ndim)), **options)


def over_axes(function, **options):
    def reduce(a, random):
        axes = tuple(np.flatnonzero(random.random(a.ndim) < 0.5).tolist())
        return function(a, axis=axes or None, keepdims=bool(random.integers(2)), **options)

    return reduce


def regrouped(a, random):
    lengths = random.permutation(a.shape)
    return a.reshape(lengths[0] * lengths[1], 1, *lengths[2:])


def points(a, random):
    picks = [slice(None), slice(None, None, -2), 0, [-1, 0, 0], np.zeros((2, 1), int)]
    key = [
        random.integers(length, size=3) if random.random() < 0.4 else picks[random.integers(5)] for length in a.shape
    ]
    key.insert(random.integers(a.ndim), [None, ...][random.integers(2)])
    return a[tuple(key)]


REDUCTIONS = [np.sum, np.nansum, np.max, np.nanmin, np.any, np.all, np.mean, np.nanmean, np.std, np.nanvar]
OF_ONE = {
    **{function.__name__: over_axes(function) for function in REDUCTIONS},
    **{function.__name__: over_an_axis(function) for function in (np.cumsum, np.nancumsum, np.cumprod, np.argmax)},
    "median": lambda a, random: over_axes(np.nanmedian)(a.astype(float), random),
    "transpose": lambda a, random: a.transpose(random.permutation(a.ndim)),
    "moveaxis": lambda a, random: np.moveaxis(a, 0, -1),
    "reshape": regrouped,
    "points": points,
    "mesh": lambda a, random: a[
        (..., *np.ix_(*(random.integers(n, size=random.integers(1, 4)) for n in a.shape[-2:])))
    ],
    "no points": lambda a, random: a[:, []],
    "broadcast": lambda a, random: np.broadcast_to(a[:, :1], (2, len(a), 3, *a.shape[2:])),
    "pad": lambda a, random: np.pad(a, random.integers(3, size=(a.ndim, 2)), constant_values=1),
    "windows": lambda a, random: sliding_window_view(a, [random.integers(n) + 1 for n in a.shape[:2]], (0, 1)),
    "clip": lambda a, random: a.astype(float).clip(0, 1).round(),
    "isin": lambda a, random: np.isin(a, [0, 2]),
}
OF_TWO = {
    "multiply": lambda a, b: a * b,
    "broadcast": lambda a, b: np.maximum(a[:, :1], b[0]),
    "where": lambda a, b: np.where(a[..., :1] > 0, b, a),
    "concatenate": lambda a, b: np.concatenate([a, b[:, :0], b], axis=1),
    "stack": lambda a, b: np.stack([a, b], axis=-1),
    "einsum": lambda a, b: np.einsum("ij,kj->ki", a.reshape(len(a), -1), b.reshape(len(b), -1)),
    "ellipsis": lambda a, b: np.einsum("...a,...a->...", a, b[0]),
    "tensordot": lambda a, b: np.tensordot(a, b, axes=([1, 0], [1, 0])),
}


@pytest.mark.parametrize("name", OF_ONE)
def test_a_function_of_one_block(name):
    for seed in range(40):
        block, dense = drawn(np.random.default_rng(seed))
        assert_same(*(OF_ONE[name](array, np.random.default_rng(seed)) for array in (block, dense)))


@pytest.mark.parametrize("name", OF_TWO)
def test_a_function_of_two_blocks(name):
    for seed in range(40):
        random = np.random.default_rng(seed)
        first, first_dense = drawn(random)
        second, second_dense = drawn(random, first.shape)
        expected = OF_TWO[name](first_dense, second_dense)
        assert_same(OF_TWO[name](first, second), expected)
        assert_same(OF_TWO[name](first_dense, second), expected)


@settings(max_examples=150)
@given(st.data(), st.integers(0, 9999))
def test_assignment_changes_that_block_alone(data, seed):
    random = np.random.default_rng(seed)
    block, dense = drawn(random)
    view, before = block[...], dense.copy()
    lists = st.just((slice(None), random.permutation(dense.shape[1])[:2]))
    others = st.sampled_from([dense > 0, np.ix_(*(random.permutation(n)[:2] for n in dense.shape)), ([0, -1], [0, -1])])
    key = data.draw(npst.basic_indices(dense.shape, allow_newaxis=True) | lists | others)
    value, dense_value = data.draw(st.sampled_from([(0, 0), (1, 1), (None, None)]))
    if value is None:
        shape = dense[key].shape
        value, dense_value = [array != 0 for array in drawn(random, shape)] if shape and all(shape) else (0, 0)
    block[key] = value
    dense[key] = dense_value
    assert_same(block, dense)
    assert_same(view, before)


@given(st.lists(st.integers(-1, 4), min_size=1, max_size=9), st.booleans(), st.integers(1, 4))
def test_groups_may_lie_anywhere_among_the_chunks(codes, in_order, chunk):
    codes = np.array(sorted(codes) if in_order else codes)
    block, dense = drawn(np.random.default_rng(len(codes)), (2, len(codes), 3))
    groups = [dense[:, codes == code].sum(1) if code in codes else np.full((2, 3), np.nan) for code in range(5)]
    result = reduce_by_group(da.from_array(block, (1, chunk, 3)), np.sum, 1, codes, 5)
    np.testing.assert_array_equal(np.asarray(result.compute(scheduler="synchronous")), np.stack(groups, 1))


def test_nonzero_leaves_nothing_in_the_background():
    for seed in range(30):
        block, dense = drawn(np.random.default_rng(seed))
        entries = nonzero(block)
        assert_same(SparseBlock(entries.index, entries.values, entries.shape), dense)


@pytest.mark.parametrize("key", [5, [0, -4], (0, 0, 0), [0.5], [True, False]])
def test_a_key_that_does_not_fit_is_an_index_error(key):
    with pytest.raises(IndexError):
        nonzero(np.eye(3))[key]
