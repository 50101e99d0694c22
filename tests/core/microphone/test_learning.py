import numpy as np

from gtvv.core.microphone.encoding import channel_orders
from gtvv.core.microphone.learning import DirectSound, Learner, learn_gains
from gtvv.core.microphone.response import refresh
from gtvv.core.microphone.steering import Steering, steer
from twins import CHANNELS, DOA, ORDER, microphone_of, put, to_bins


def test_gains_settle_on_the_direct_sound():
    (microphone, _) = microphone_of()
    learner = Learner.new()
    direct = DirectSound.new()
    steering = Steering.new()
    steering.direction[:] = DOA
    direct.support[:] = 50
    roll_off = np.linspace(0, 1, 33)
    steer(microphone, steering)
    wave = steering.harmonics[:CHANNELS, None]
    heard = wave * np.where(channel_orders(ORDER)[:, None] == 2, roll_off, 1)
    for _ in range(100):
        put(
            direct.error, heard - wave * microphone.gains[channel_orders(ORDER)][:, np.minimum(np.arange(33) * 16, 511)]
        )
        learn_gains(learner, microphone, direct, steering)
        refresh(microphone)
    np.testing.assert_allclose(microphone.gains[:3], [np.ones(512), np.ones(512), to_bins(roll_off)], atol=2e-3)
