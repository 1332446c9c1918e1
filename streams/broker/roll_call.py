"""Learning from the consumer group whether all of its members are ready for a stored format.

Each member states its format when it joins, and the group's leader sees them all when it assigns the partitions. That
needs no request and no ACL of its own. Releases 1 and 2 state nothing, and as leaders they pass over what others state.
"""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberMetadata


class RollCall:
    """An assignor for aiokafka. It has the name and the assignments of the one that every release uses."""

    name = RoundRobinPartitionAssignor.name

    def __init__(self, stored_format: int) -> None:
        self._statement = b"format %d" % stored_format
        self._agreed_since: float | None = None

    def has_agreed_for(self, seconds: float) -> bool:
        """Whether this member leads the group, and for so long all members have stated the same format as it has."""
        since = self._agreed_since
        return since is not None and time.monotonic() - since >= seconds

    def metadata(self, topics: Iterable[str]) -> Any:
        self._agreed_since = None  # The group is forming anew.
        return ConsumerProtocolMemberMetadata(RoundRobinPartitionAssignor.version, list(topics), self._statement)

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> Any:
        is_agreed = all(member.user_data == self._statement for member in members.values())
        self._agreed_since = time.monotonic() if is_agreed else None
        return RoundRobinPartitionAssignor.assign(cluster, members)

    def on_assignment(self, assignment: Any) -> None:
        pass
