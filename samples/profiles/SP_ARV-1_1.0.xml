<?xml version='1.0' encoding='UTF-8'?>
<SegmentProfile SP_ID="ARV-1" SP_VersionMajor="1" SP_VersionMinor="0" SP_Length="800" SP_Name="Arvenau track 1" SP_Status="Valid">
  <SP_Zone>
    <IM_ID>9901</IM_ID>
  </SP_Zone>
  <SP_Points>
    <TimingPoint TP_ID="ARV-1-W" location="280">
      <TAF_TAP_LocationReference>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>101</teltsi_LocationPrimaryCode>
      </TAF_TAP_LocationReference>
      <TP_Name name="Arvenau"/>
    </TimingPoint>
    <TimingPoint TP_ID="ARV-1-E" location="520">
      <TAF_TAP_LocationReference>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>101</teltsi_LocationPrimaryCode>
      </TAF_TAP_LocationReference>
      <TP_Name name="Arvenau"/>
    </TimingPoint>
    <VirtualBalise identifier="ARV-1_V0" location="0">
      <VirtualBalisePosition latitude="50.02" longitude="9.31" altitude="182"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-1_V800000" location="800">
      <VirtualBalisePosition latitude="50.023377" longitude="9.319857" altitude="182"/>
    </VirtualBalise>
  </SP_Points>
  <SP_Areas>
    <Platform startEndQualifier="StartsEnds" startLocation="270" endLocation="530" identifier="ARV-P" platformName="1"/>
    <TAF_TAP_Location startEndQualifier="StartsEnds" startLocation="270" endLocation="530" TAF_TAP_location_type="station">
      <TAF_TAP_LocationIdent>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>101</teltsi_LocationPrimaryCode>
        <teltsi_PrimaryLocationName>Arvenau</teltsi_PrimaryLocationName>
      </TAF_TAP_LocationIdent>
    </TAF_TAP_Location>
  </SP_Areas>
  <SP_Characteristics>
    <StaticSpeedProfile>
      <StaticSpeedProfileStart SSP_Speed="80"/>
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
