<?xml version='1.0' encoding='UTF-8'?>
<JourneyProfile JP_Status="Valid" JP_Version="1">
  <TrainIdentification>
    <TAF_TAP_ID>
      <teltsi_ObjectType>TR</teltsi_ObjectType>
      <teltsi_Company>9920</teltsi_Company>
      <teltsi_Core>-------48120</teltsi_Core>
      <teltsi_Variant>00</teltsi_Variant>
      <teltsi_TimetableYear>2027</teltsi_TimetableYear>
      <teltsi_StartDate>2027-03-02</teltsi_StartDate>
    </TAF_TAP_ID>
    <OTN_ID>
      <teltsi_Company>9920</teltsi_Company>
      <teltsi_OperationalTrainNumber>48120</teltsi_OperationalTrainNumber>
      <teltsi_StartDate>2027-03-02</teltsi_StartDate>
    </OTN_ID>
  </TrainIdentification>
  <SegmentProfileReference SP_ID="ESC-2" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="ESC-2-F"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="None">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
      <StoppingPointDepartureDetails departureTime="2027-03-02T07:36:00Z"/>
    </TimingPointConstraints>
    <TrainCharacteristicsRef TC_ID="48120-1-51a53a0188" TC_VersionMajor="1" TC_VersionMinor="0" location="40">
      <TC_RU_ID>9920</TC_RU_ID>
    </TrainCharacteristicsRef>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="DOR-ESC" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="DOR-2" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Passing_Point" TP_latestArrivalTime="2027-03-02T07:48:00Z" arrivalWindow="PT120S" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="DOR-2-F"/>
      </TimingPointReference>
    </TimingPointConstraints>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="BRE-DOR" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="BRE-2" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_latestArrivalTime="2027-03-02T08:02:00Z" arrivalWindow="PT120S" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="BRE-2-F"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="None">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0002</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
      <StoppingPointDepartureDetails departureTime="2027-03-02T08:11:00Z"/>
    </TimingPointConstraints>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="ARV-BRE" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="ARV-2" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Reverse">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_latestArrivalTime="2027-03-02T08:21:00Z" arrivalWindow="PT120S" TP_alignment="Front" TP_Information="End_of_Journey">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="ARV-2-F"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="None">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
    </TimingPointConstraints>
  </SegmentProfileReference>
</JourneyProfile>
