<?xml version='1.0' encoding='UTF-8'?>
<TrainCharacteristics TC_ID="48120-1-51a53a0188" TC_VersionMajor="1" TC_VersionMinor="0">
  <TC_RU_ID>9920</TC_RU_ID>
  <TC_Features trainLength="520" brakedWeightPercentage="72" NC_Train="Freight_Train_P_Position" trainCategoryCode="FRT"/>
</TrainCharacteristics>
