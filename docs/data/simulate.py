"""Write the manual's data beside this file: fleet.xlsx and seals.csv. Both are simulated."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
from openpyxl import Workbook

PUMPS, SHAPE, SCALE = 200, 2, 1500
TODAY = date(2026, 6, 30)
RECORDS_BEGAN = 400  # days before today, on the sheet of late entries

rng = np.random.default_rng(1)
since_installed = rng.integers(30, 1100, PUMPS).tolist()
lives = np.ceil(SCALE * rng.weibull(SHAPE, PUMPS)).astype(int).tolist()

book = Workbook()
ages, dates, late = book.active, book.create_sheet("dates"), book.create_sheet("late")
ages.title = "ages"
ages.append(["Pump", "Days", "Status"])
dates.append(["Pump", "Installed", "Failed"])
late.append(["Pump", "Age at entry", "Days", "Status"])

for number, (since, life) in enumerate(zip(since_installed, lives, strict=True), 1):
    pump, age, failed = f"P-{number:03}", min(since, life), life <= since
    status = "failed" if failed else "running"
    installed = TODAY - timedelta(since)
    entry = max(since - RECORDS_BEGAN, 0)
    ages.append([pump, age, status])
    dates.append([pump, installed, installed + timedelta(life) if failed else None])
    if age > entry:
        late.append([pump, entry, age, status])

for sheet in book:
    sheet["A1"].value = "Simulated pump"
    for column in "ABCD":
        sheet.column_dimensions[column].width = 16
book.save(Path(__file__).with_name("fleet.xlsx"))

# Seals from two suppliers, tested at five pressures for 3,000 hours.
pressures, suppliers = np.tile([2, 3, 4, 5, 6], 18), np.repeat(["A", "B"], 45)
scales = 6000 * np.exp(-0.25 * pressures + 0.4 * (suppliers == "B"))
hours = scales * np.random.default_rng(7).weibull(2.5, 90)
lines = [
    f"{min(round(life), 3000)},{'failed' if life < 3000 else 'running'},{pressure},{supplier}\n"
    for life, pressure, supplier in zip(hours, pressures, suppliers, strict=True)
]
header = "Hours,Status,pressure,supplier\n"
Path(__file__).with_name("seals.csv").write_text("".join([header, *lines]))
