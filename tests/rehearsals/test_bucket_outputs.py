"""The rule for outputs holds in a bucket."""

from amt_jax import Notes


def test_an_object_is_kept_unless_it_is_our_report_or_overwriting_is_asked_for(network, bucket, tmp_path):
    Notes([0], [1], [60], [64]).save(notes := tmp_path / "a.csv")
    mine, score = "gs://amt/mine", ("amt-jax", "score", notes, notes, "--json")
    network.run("amt-jax", "export", "live", "-o", mine)
    assert "it exists" in network.run(*score, mine, status=1)[1]
    assert "is an input" in network.run("amt-jax", "export", mine, "-o", mine, "--overwrite", status=1)[1]
    network.run(*score, mine, "--overwrite")
    network.run(*score, mine, "--protocol=label_roll")
    assert "rounded" in bucket(mine)
