"""A controller's topics. Ids, doors and readers are named in letters, digits, - and _, which suit a topic."""


class Topics:
    def __init__(self, controller: str) -> None:
        self.root = f"doorward/{controller}"
        self.availability = f"{self.root}/availability"
        self.event = f"{self.root}/event"
        self.state = f"{self.root}/state"
        self.set_lockdown = f"{self.root}/lockdown/set"
        self.changes = f"{self.root}/fleet/changes"  # from a source to all who follow it

    def door(self, name: str, leaf: str) -> str:
        return f"{self.root}/doors/{name}/{leaf}"

    def reader(self, name: str) -> str:
        return f"{self.root}/readers/{name}/state"

    def to_follower(self, follower: str) -> str:
        return f"{self.root}/fleet/to/{follower}"

    def from_follower(self, follower: str) -> str:
        return f"{self.root}/fleet/from/{follower}"
