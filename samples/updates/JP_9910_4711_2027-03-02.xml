<?xml version='1.0' encoding='UTF-8'?>
<JourneyProfile JP_Status="Valid" JP_Version="2">
  <TrainIdentification>
    <OTN_ID>
      <teltsi_Company>9910</teltsi_Company>
      <teltsi_OperationalTrainNumber>4711</teltsi_OperationalTrainNumber>
      <teltsi_StartDate>2027-03-02</teltsi_StartDate>
    </OTN_ID>
  </TrainIdentification>
  <SegmentProfileReference SP_ID="ARV-1" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="ARV-1-E"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="Right">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
      <StoppingPointDepartureDetails departureTime="2027-03-02T08:00:00Z"/>
    </TimingPointConstraints>
    <TrainCharacteristicsRef TC_ID="4711-1-ede184e0ff" TC_VersionMajor="1" TC_VersionMinor="0" location="520">
      <TC_RU_ID>9910</TC_RU_ID>
    </TrainCharacteristicsRef>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="ARV-BRE" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="BRE-1" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_latestArrivalTime="2027-03-02T08:06:00Z" TP_PlannedLatestArrivalTime="2027-03-02T08:06:00Z" arrivalWindow="PT30S" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="BRE-1-E"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="Right">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
      <StoppingPointDepartureDetails departureTime="2027-03-02T08:10:00Z" plannedDepartureTime="2027-03-02T08:07:00Z" minimumDwellTime="PT30S"/>
    </TimingPointConstraints>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="BRE-DOR" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_latestArrivalTime="2027-03-02T08:14:30Z" TP_PlannedLatestArrivalTime="2027-03-02T08:11:30Z" arrivalWindow="PT30S" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="COR-E"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="Right">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
      <StoppingPointDepartureDetails departureTime="2027-03-02T08:15:00Z" plannedDepartureTime="2027-03-02T08:12:00Z" minimumDwellTime="PT30S"/>
    </TimingPointConstraints>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="DOR-1" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_latestArrivalTime="2027-03-02T08:20:30Z" TP_PlannedLatestArrivalTime="2027-03-02T08:17:30Z" arrivalWindow="PT30S" TP_alignment="Front">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="DOR-1-E"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="Right">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
      <StoppingPointDepartureDetails departureTime="2027-03-02T08:21:30Z" plannedDepartureTime="2027-03-02T08:18:30Z" minimumDwellTime="PT30S"/>
    </TimingPointConstraints>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="DOR-ESC" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
  </SegmentProfileReference>
  <SegmentProfileReference SP_ID="ESC-1" SP_VersionMajor="1" SP_VersionMinor="0" SP_Direction="Nominal">
    <SP_Zone>
      <IM_ID>9901</IM_ID>
    </SP_Zone>
    <TimingPointConstraints TP_StopSkipPass="Stopping_Point" TP_latestArrivalTime="2027-03-02T08:29:00Z" TP_PlannedLatestArrivalTime="2027-03-02T08:26:00Z" arrivalWindow="PT30S" TP_alignment="Front" TP_Information="End_of_Journey">
      <TimingPointReference>
        <TP_ID_Reference TP_ID="ESC-1-E"/>
      </TimingPointReference>
      <StoppingPointInformation openingDoorSide="Right">
        <StopType plannedStop="true">
          <teltsi_TrainActivityType>0001</teltsi_TrainActivityType>
        </StopType>
      </StoppingPointInformation>
    </TimingPointConstraints>
  </SegmentProfileReference>
</JourneyProfile>
