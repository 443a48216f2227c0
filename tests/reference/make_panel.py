"""Write panel.csv, the made-up data behind r_values.json: python -m tests.reference.make_panel"""

from pathlib import Path

import numpy as np

from tests.panels import make_panel

if __name__ == "__main__":
    frame = make_panel(7, 3, 12, seed=5)
    frame["group"] = frame["group"].replace({1: 0})
    frame["kept"] = (np.random.default_rng(6).random(len(frame)) > 0.2).astype(int)
    frame.round(4).to_csv(Path(__file__).with_name("panel.csv"), index=False)
