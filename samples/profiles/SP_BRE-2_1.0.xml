<?xml version='1.0' encoding='UTF-8'?>
<SegmentProfile SP_ID="BRE-2" SP_VersionMajor="1" SP_VersionMinor="0" SP_Length="800" SP_Name="Brelitz track 2" SP_Status="Valid">
  <SP_Zone>
    <IM_ID>9901</IM_ID>
  </SP_Zone>
  <SP_Points>
    <TimingPoint TP_ID="BRE-2-F" location="40">
      <TAF_TAP_LocationReference>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>102</teltsi_LocationPrimaryCode>
      </TAF_TAP_LocationReference>
      <TP_Name name="Brelitz"/>
    </TimingPoint>
    <TimingPoint TP_ID="BRE-2-W" location="280">
      <TAF_TAP_LocationReference>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>102</teltsi_LocationPrimaryCode>
      </TAF_TAP_LocationReference>
      <TP_Name name="Brelitz"/>
    </TimingPoint>
    <VirtualBalise identifier="BRE-2_V0" location="0">
      <VirtualBalisePosition latitude="50.048195" longitude="9.410532" altitude="226.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-2_V800000" location="800">
      <VirtualBalisePosition latitude="50.0503" longitude="9.421213" altitude="226.8"/>
    </VirtualBalise>
  </SP_Points>
  <SP_Areas>
    <Platform startEndQualifier="StartsEnds" startLocation="270" endLocation="530" identifier="BRE-P" platformName="2"/>
    <TAF_TAP_Location startEndQualifier="StartsEnds" startLocation="270" endLocation="530" TAF_TAP_location_type="station">
      <TAF_TAP_LocationIdent>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>102</teltsi_LocationPrimaryCode>
        <teltsi_PrimaryLocationName>Brelitz</teltsi_PrimaryLocationName>
      </TAF_TAP_LocationIdent>
    </TAF_TAP_Location>
  </SP_Areas>
  <SP_Characteristics>
    <StaticSpeedProfile>
      <StaticSpeedProfileStart SSP_Speed="60"/>
    </StaticSpeedProfile>
    <Gradient>
      <GradientStart gradientValue="0" gradientDirection="Uphill"/>
    </Gradient>
    <Curves>
      <CurveStart curveRadius="0"/>
    </Curves>
    <SuperElevation>
      <SuperElevationStart superElevationValue="0"/>
    </SuperElevation>
    <RatedVoltage>
      <RatedVoltageStart voltageValue="15000" frequency="16.7"/>
    </RatedVoltage>
    <CurrentLimitation>
      <CurrentLimitationStart maxCurValue="600"/>
    </CurrentLimitation>
  </SP_Characteristics>
</SegmentProfile>
