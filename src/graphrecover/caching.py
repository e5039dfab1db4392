"""`cached_property` without a lock.

Python 3.11's holds one lock for all the instances of a class while it computes. A process that
forks at that moment hands its child a lock that nobody will release. Python 3.12 dropped the lock.
"""

import functools
from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
