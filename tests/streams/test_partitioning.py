from aiokafka.partitioner import murmur2
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.broker.partitioning import key_hashes


@settings(deadline=None, derandomize=True)
@given(st.lists(st.binary(max_size=40), max_size=8))
def test_keys_are_hashed_as_other_producers_hash_them(keys):
    assert key_hashes(keys) == [murmur2(key) & 0x7FFFFFFF for key in keys]
