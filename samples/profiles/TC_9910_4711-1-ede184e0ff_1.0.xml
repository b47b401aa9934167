<?xml version='1.0' encoding='UTF-8'?>
<TrainCharacteristics TC_ID="4711-1-ede184e0ff" TC_VersionMajor="1" TC_VersionMinor="0">
  <TC_RU_ID>9910</TC_RU_ID>
  <TC_Features trainLength="74" brakedWeightPercentage="150" NC_Train="Passenger_Train" trainCategoryCode="RB"/>
</TrainCharacteristics>
