import math
import random

import pytest

from fogmarket.api.quantity import QuantityError, format_quantity, parse_amount, parse_quantity


@pytest.mark.parametrize(
    ("value", "amount"),
    [
        ("200m", 0.2),
        ("1.5Gi", 1.5 * 2**30),
        ("20M", 2e7),
        ("1k", 1000),
        ("250000n", 0.00025),
        ("5u", 5e-6),
        (".5", 0.5),
        ("5.", 5),
        ("+1", 1),
        ("-0", 0),
        ("1E3", 1000),
        ("1e-3", 0.001),
        ("1E", 1e18),
        ("1e-30", 1e-9),
        ("1G\n", 1e9),
        (0.5, 0.5),
        (3, 3),
    ],
)
def test_reads_kubernetes_grammar(value, amount):
    assert parse_quantity(value) == amount


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ("1Gb", "did you mean 1G or 1Gi?"),
        ("512MiB", "did you mean 512Mi?"),
        ("512mi", "did you mean 512Mi?"),
        ("100Mbps", "did you mean 100M?"),
        ("1 Gbit/s", "did you mean 1G?"),
        ("10MB/s", "did you mean 80M (bandwidth is in bit/s)?"),
        ("1,5", "did you mean 1.5?"),
        ("1,500", "did you mean 1500 or 1.500?"),
        ("1K", "did you mean 1k or 1Ki?"),
        ("1 Gi", "did you mean 1Gi?"),
        ("1_000", "did you mean 1000?"),
        ("2 cores", "did you mean 2?"),
        ("-1", "negative"),
        (-0.5, "negative"),
        ("NaN", "finite"),
        (math.nan, "finite"),
        (math.inf, "finite"),
        pytest.param(10**5000, "finite", id="huge integer"),
        ("1e999999", "finite"),
        ("1e3Ki", "such as"),
        ("\u0663", "such as"),
        ("", "such as"),
        (True, "got true"),
        (None, "got null"),
        ([1], "got a list"),
    ],
)
def test_refusal_says_what_was_probably_meant(value, advice):
    with pytest.raises(QuantityError) as refusal:
        parse_quantity(value)
    assert advice in str(refusal.value)


@pytest.mark.parametrize(
    ("resource", "value", "advice"),
    [
        ("memory", "1E", "E is exa; did you mean 1G"),
        ("cpu", "1E", "E is exa"),
        ("memory", "512m", "0.512 bytes; did you mean 512Mi?"),
        ("memory", 0.5, "did you mean 0.5Gi?"),
        ("bandwidth", "100m", "0.1 bit/s; did you mean 100M?"),
        ("cpu", "200M", "did you mean 200m?"),
        ("nvidia.com/gpu", 1e18, "more than any node has"),
    ],
)
def test_valid_but_unbelievable_amount_is_refused(resource, value, advice):
    with pytest.raises(QuantityError) as refusal:
        parse_amount(resource, value)
    assert advice in str(refusal.value)


def test_memory_in_milli_as_the_api_server_writes_it_is_believed():
    assert parse_amount("memory", "1288490188800m") == pytest.approx(1.2 * 2**30)


def test_refusal_clips_the_text_and_disarms_control_characters():
    with pytest.raises(QuantityError) as refusal:
        parse_quantity("\x1b[2J\n" + "x" * 10_000)
    assert str(refusal.value).isprintable()
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize(
    ("resource", "amount", "text"),
    [
        ("cpu", 1.5, "1500m"),
        ("cpu", 2, "2"),
        ("cpu", 2000, "2k"),
        ("cpu", 0.2999999999999999, "300m"),
        ("cpu", 0.2996, "299m"),
        ("cpu", 0.0004, "0"),
        ("memory", 1.5 * 2**30, "1536Mi"),
        ("memory", 2**34 - 1e-5, "16Gi"),
        ("memory", 512e6, "512M"),
        ("memory", 1000.9, "1k"),
        ("bandwidth", 2.5e9, "2500M"),
        ("nvidia.com/gpu", 0.25, "250m"),
    ],
)
def test_formats_canonically(resource, amount, text):
    assert format_quantity(resource, amount) == text


@pytest.mark.parametrize(("resource", "step"), [("cpu", 1e-3), ("memory", 1), ("bandwidth", 1)])
def test_formatting_rounds_down_by_less_than_one_step(resource, step):
    draw = random.Random(0)
    for _ in range(500):
        amount = step * 10 ** draw.uniform(0, 9)
        assert -1e-4 * step <= amount - parse_quantity(format_quantity(resource, amount)) < step
