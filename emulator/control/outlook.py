"""How far ahead the control side knows what the ports will do, which is how much work it can leave out."""


class Outlook:
    """The load manager sets this after each plan. Both times are 0 except in process and in virtual time.

    Until `fault_free_until_ms` no fault is in force, so ports answer and obey at once, and cars charge as
    they declared. Only the meters are then read.

    Until `plan_holds_until_ms`, which is no later, a new plan would change nothing that flows unless a
    car arrives. No plans are made, and load rows are read afterwards, many at a time.
    """

    saved_state = "fault_free_until_ms plan_holds_until_ms"

    def __init__(self) -> None:
        self.fault_free_until_ms = 0
        self.plan_holds_until_ms = 0
