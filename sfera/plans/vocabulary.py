"""Enumerations of the CCS/TMS model and SFERA's words for them. The first literal is the default."""

AXLE_LOADS = {
    f"AL_{category}": category
    for category in ("A", "HS17", "B1", "B2", "C2", "C3", "C4", "D2", "D3", "D4", "D4XL", "E4", "E5")
}
# In tonnes, by the first letter of the category.
AXLE_LOAD_OF = {"A": 16, "H": 17, "B": 18, "C": 20, "D": 22.5, "E": 25}
CANT_DEFICIENCIES = {"CD_Undefined": ""} | {
    f"CD_{size}mm": f"{size}mm" for size in (80, 100, 130, 150, 165, 180, 210, 225, 245, 275, 300)
}
BRAKE_POSITIONS = {
    "passengerTrainInP": "Passenger_Train",
    "passengerTrainInR": "Passenger_Train",
    "freightTrainInP": "Freight_Train_P_Position",
    "freightTrainInG": "Freight_Train_G_Position",
    "brakePositionUnknown": "",
}
SPEED_CATEGORIES = {
    "SSSP_freightTrainP": "Freight_Train_P_Position",
    "SSSP_freightTrainG": "Freight_Train_G_Position",
    "SSSP_passengerTrain": "Passenger_Train",
}
ADHESION = {
    "dryRailHigh": "Dry Rail",
    "dryRailMedium": "Dry Rail (Medium)",
    "dryRailLow": "Dry Rail (Low)",
    "lowAdhesion": "Low Adhesion",
    "veryLowAdhesion": "Very Low Adhesion",
    "extremelyLowAdhesion": "Extremely Low Adhesion",
    "unknownAdhesion": None,
}

# TAF/TAP train activity codes, which SFERA takes as the type of a stop.
COMMERCIAL = "0001"
OPERATIONAL = "0002"
REVERSING = "0005"
COLLECT = "0013"
DROP = "0014"
JOIN = "0016"
SPLIT = "0017"
STABLING = "0018"
OTHER_REASON = "0027"
BOARDING_ONLY = "0028"
ALIGHTING_ONLY = "0029"
ON_REQUEST = "0030"
