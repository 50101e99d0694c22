"""The analysis layout and the limits, shared by every method."""

RATE_HZ = 16_000
WINDOW = 1024
HOP = 256
BINS = WINDOW // 2  # The Nyquist bin is left out, so that rows fill whole SIMD vectors.
HOP_S = HOP / RATE_HZ
BIN_HZ = RATE_HZ / WINDOW
SPEED_OF_SOUND_M_S = 343.0

METHODS = ("default", "paper", "htdvv", "tramp")
CONVENTION_NAMES = {"ambix": "AmbiX", "n3d": "N3D", "fuma": "FuMa"}
LEFT_OUT = "-"  # In the option `inputs`, this stands for a capsule that is left out.
NO_COLUMN = -1  # Such a capsule has this column.
MAX_ORDER = 7
MAX_HARMONICS = (MAX_ORDER + 1) ** 2
MIN_RATE_HZ = 8_000
MAX_RATE_HZ = 192_000
MAX_CHANNELS = 256
MAX_SOURCES = 8
MAX_SEATS = 40
MAX_REFERENCES = 4  # References are the channels that carry what is played.
ACTIVE_HOPS = 16  # A source stays active this long after its sound: more than a gap between syllables, and under 0.3 s.
PAUSE_S = 0.6  # A shorter pause lies within a phrase.
MAX_REFLECTIONS = 16
MAX_ZONES = 16
MIC_HEIGHT_RANGE_M = (0.05, 20.0)
TABLE_M = 0.6  # A microphone stands less than this above a table, and a table stands more than this above the floor.

FIRST_LAG = 10  # The delays that are searched, in samples: 0.6 to 30.6 ms.
LAST_LAG = 490
METRES_PER_SAMPLE = SPEED_OF_SOUND_M_S / RATE_HZ
MIN_TOP_HZ = 1500  # An array that aliases below this leaves too little to analyse.
HOME_DEG = 25  # A user's guess of a place is this good.
SAME_PLACE_DEG = 12  # Sounds that are closer than this cannot be told apart.
