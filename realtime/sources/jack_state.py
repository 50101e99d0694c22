"""What the JACK client shares with its process callback, which is machine code from `jack_period.py`."""

import numpy as np

#: The first four fields are the notice that the ring's reader expects.
STATE = np.dtype(
    [
        ("token", "i8"),
        ("written", "i8"),  # The samples since the ring was made.
        ("breaks", "i8"),
        ("arrived_s", "f8"),
        ("clock_offset_s", "f8"),  # The offset from JACK's clock to Python's monotonic one.
        ("socket", "i8"),
        ("is_fed", "i8"),
        ("inputs", "i8"),
        ("stems", "i8"),
        ("ring_samples", "i8"),  # The length of each of the two rings.
        ("least_lead_samples", "i8"),  # The worker's time to make the stems.
        ("rate_hz", "i8"),
        ("notice_rate_hz", "i8"),  # The worker is woken at most this often.
        ("nap", "i8"),  # A millisecond, in the unit of the system's call to sleep.
        ("stuck_at", "i8"),  # Where the worker was when the callback gave up waiting.
    ]
)

#: The callback's argument is a list of pointers. The input ports and then the stems' ports follow the others.
AT_STATE, AT_RING_POSITION, AT_RING_SAMPLES, AT_RETURN_HEADER, AT_RETURN_SAMPLES, AT_PORTS = range(6)
