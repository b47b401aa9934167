<?xml version='1.0' encoding='UTF-8'?>
<SegmentProfile SP_ID="BRE-DOR" SP_VersionMajor="1" SP_VersionMinor="0" SP_Length="11200" SP_Name="Brelitz - Dornhelm" SP_Status="Valid">
  <SP_Zone>
    <IM_ID>9901</IM_ID>
  </SP_Zone>
  <SP_Points>
    <TimingPoint TP_ID="COR-W" location="5120">
      <TAF_TAP_LocationReference>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>103</teltsi_LocationPrimaryCode>
      </TAF_TAP_LocationReference>
      <TP_Name name="Corvenbach"/>
    </TimingPoint>
    <TimingPoint TP_ID="COR-E" location="5280">
      <TAF_TAP_LocationReference>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>103</teltsi_LocationPrimaryCode>
      </TAF_TAP_LocationReference>
      <TP_Name name="Corvenbach"/>
    </TimingPoint>
    <VirtualBalise identifier="BRE-DOR_V0" location="0">
      <VirtualBalisePosition latitude="50.050386" longitude="9.421172" altitude="226.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V1000000" location="1000">
      <VirtualBalisePosition latitude="50.053017" longitude="9.434523" altitude="230.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V1800000" location="1800">
      <VirtualBalisePosition latitude="50.055121" longitude="9.445205" altitude="236.1"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V2000000" location="2000">
      <VirtualBalisePosition latitude="50.055769" longitude="9.447808" altitude="238.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V2250000" location="2250">
      <VirtualBalisePosition latitude="50.056903" longitude="9.450817" altitude="241.1"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V2700000" location="2700">
      <VirtualBalisePosition latitude="50.059734" longitude="9.455267" altitude="246"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V3000000" location="3000">
      <VirtualBalisePosition latitude="50.061912" longitude="9.457739" altitude="249.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V4000000" location="4000">
      <VirtualBalisePosition latitude="50.069171" longitude="9.465978" altitude="260.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V5000000" location="5000">
      <VirtualBalisePosition latitude="50.07643" longitude="9.474219" altitude="269.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V6000000" location="6000">
      <VirtualBalisePosition latitude="50.08369" longitude="9.482461" altitude="276.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V6900000" location="6900">
      <VirtualBalisePosition latitude="50.090223" longitude="9.48988" altitude="289.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V7000000" location="7000">
      <VirtualBalisePosition latitude="50.090893" longitude="9.490808" altitude="291"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V7100000" location="7100">
      <VirtualBalisePosition latitude="50.091437" longitude="9.491919" altitude="292.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V7300000" location="7300">
      <VirtualBalisePosition latitude="50.092069" longitude="9.494516" altitude="295.4"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V8000000" location="8000">
      <VirtualBalisePosition latitude="50.093138" longitude="9.504157" altitude="305.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V8900000" location="8900">
      <VirtualBalisePosition latitude="50.094511" longitude="9.516552" altitude="318.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V9000000" location="9000">
      <VirtualBalisePosition latitude="50.094743" longitude="9.5179" altitude="320"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V9100000" location="9100">
      <VirtualBalisePosition latitude="50.095125" longitude="9.519163" altitude="321.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V9300000" location="9300">
      <VirtualBalisePosition latitude="50.096287" longitude="9.521277" altitude="322.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V10000000" location="10000">
      <VirtualBalisePosition latitude="50.101157" longitude="9.527473" altitude="320.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V11000000" location="11000">
      <VirtualBalisePosition latitude="50.108114" longitude="9.536327" altitude="317.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="BRE-DOR_V11200000" location="11200">
      <VirtualBalisePosition latitude="50.109505" longitude="9.538098" altitude="316.9"/>
    </VirtualBalise>
  </SP_Points>
  <SP_Areas>
    <Platform startEndQualifier="StartsEnds" startLocation="5110" endLocation="5290" identifier="COR-P" platformName="1"/>
    <Tunnel startEndQualifier="StartsEnds" startLocation="7450" endLocation="8720" identifier="Helm tunnel"/>
    <TAF_TAP_Location startEndQualifier="StartsEnds" startLocation="5110" endLocation="5290" TAF_TAP_location_type="halt">
      <TAF_TAP_LocationIdent>
        <teltsi_CountryCodeISO>XX</teltsi_CountryCodeISO>
        <teltsi_LocationPrimaryCode>103</teltsi_LocationPrimaryCode>
        <teltsi_PrimaryLocationName>Corvenbach</teltsi_PrimaryLocationName>
      </TAF_TAP_LocationIdent>
    </TAF_TAP_Location>
  </SP_Areas>
  <SP_Characteristics>
    <StaticSpeedProfile>
      <StaticSpeedProfileStart SSP_Speed="100"/>
      <StaticSpeedProfileChange location="900" SSP_Speed="120"/>
      <StaticSpeedProfileChange location="6800" SSP_Speed="90"/>
      <StaticSpeedProfileChange location="9400" SSP_Speed="110"/>
    </StaticSpeedProfile>
    <Gradient>
      <GradientStart gradientValue="4" gradientDirection="Uphill"/>
      <GradientChange location="1500" gradientValue="11" gradientDirection="Uphill"/>
      <GradientChange location="4800" gradientValue="2" gradientDirection="Uphill"/>
      <GradientChange location="5600" gradientValue="14.5" gradientDirection="Uphill"/>
      <GradientChange location="9200" gradientValue="3" gradientDirection="Downhill"/>
    </Gradient>
    <Curves>
      <CurveStart curveRadius="0"/>
      <CurveChange location="1800" curveRadius="1400" curveDirection="Left"/>
      <CurveChange location="2700" curveRadius="0"/>
      <CurveChange location="6900" curveRadius="520" curveDirection="Right"/>
      <CurveChange location="7300" curveRadius="0"/>
      <CurveChange location="8900" curveRadius="560" curveDirection="Left"/>
      <CurveChange location="9300" curveRadius="0"/>
    </Curves>
    <SuperElevation>
      <SuperElevationStart superElevationValue="0"/>
      <SuperElevationChange location="1800" superElevationValue="0.06"/>
      <SuperElevationChange location="2700" superElevationValue="0"/>
      <SuperElevationChange location="6900" superElevationValue="0.15"/>
      <SuperElevationChange location="7300" superElevationValue="0"/>
      <SuperElevationChange location="8900" superElevationValue="0.145"/>
      <SuperElevationChange location="9300" superElevationValue="0"/>
    </SuperElevation>
    <RatedVoltage>
      <RatedVoltageStart voltageValue="15000" frequency="16.7"/>
    </RatedVoltage>
    <CurrentLimitation>
      <CurrentLimitationStart maxCurValue="600"/>
      <CurrentLimitationChange location="2400" maxCurValue="0"/>
      <CurrentLimitationChange location="2550" maxCurValue="600"/>
    </CurrentLimitation>
  </SP_Characteristics>
</SegmentProfile>
