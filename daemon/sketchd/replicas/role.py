from enum import StrEnum


class Role(StrEnum):
    ALL = "all"
    WORKER = "worker"
    VIEW = "view"

    @property
    def counts(self) -> bool:
        return self is not Role.VIEW

    @property
    def serves(self) -> bool:
        return self is not Role.WORKER
