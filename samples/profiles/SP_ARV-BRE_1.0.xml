<?xml version='1.0' encoding='UTF-8'?>
<SegmentProfile SP_ID="ARV-BRE" SP_VersionMajor="1" SP_VersionMinor="0" SP_Length="7400" SP_Name="Arvenau - Brelitz" SP_Status="Valid">
  <SP_Zone>
    <IM_ID>9901</IM_ID>
  </SP_Zone>
  <SP_Points>
    <VirtualBalise identifier="ARV-BRE_V0" location="0">
      <VirtualBalisePosition latitude="50.023377" longitude="9.319857" altitude="182"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V700000" location="700">
      <VirtualBalisePosition latitude="50.026331" longitude="9.328482" altitude="183.4"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V1000000" location="1000">
      <VirtualBalisePosition latitude="50.027287" longitude="9.332385" altitude="184"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V1300000" location="1300">
      <VirtualBalisePosition latitude="50.027591" longitude="9.336534" altitude="185.1"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V2000000" location="2000">
      <VirtualBalisePosition latitude="50.02752" longitude="9.346302" altitude="189.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V3000000" location="3000">
      <VirtualBalisePosition latitude="50.027418" longitude="9.360257" altitude="196.1"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V3200000" location="3200">
      <VirtualBalisePosition latitude="50.027398" longitude="9.363048" altitude="197.4"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V3550000" location="3550">
      <VirtualBalisePosition latitude="50.027938" longitude="9.367832" altitude="199.7"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V3900000" location="3900">
      <VirtualBalisePosition latitude="50.029551" longitude="9.371993" altitude="201.9"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V4000000" location="4000">
      <VirtualBalisePosition latitude="50.030148" longitude="9.373037" altitude="202.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V5000000" location="5000">
      <VirtualBalisePosition latitude="50.036113" longitude="9.383479" altitude="211.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V6000000" location="6000">
      <VirtualBalisePosition latitude="50.042079" longitude="9.393923" altitude="220.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V6600000" location="6600">
      <VirtualBalisePosition latitude="50.045658" longitude="9.400189" altitude="224.4"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V6750000" location="6750">
      <VirtualBalisePosition latitude="50.046438" longitude="9.401893" altitude="224.9"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V6900000" location="6900">
      <VirtualBalisePosition latitude="50.046966" longitude="9.403816" altitude="225.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V7000000" location="7000">
      <VirtualBalisePosition latitude="50.047229" longitude="9.405151" altitude="225.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="ARV-BRE_V7400000" location="7400">
      <VirtualBalisePosition latitude="50.048281" longitude="9.410491" altitude="226.8"/>
    </VirtualBalise>
  </SP_Points>
  <SP_Areas>
    <NetworkSpecificArea identifier="LC1" startEndQualifier="StartsEnds" startLocation="2480" endLocation="2492">
      <teltsi_Company>9901</teltsi_Company>
      <NSP_GroupName>levelCrossing</NSP_GroupName>
      <NetworkSpecificParameter name="name" value="Mill lane"/>
    </NetworkSpecificArea>
  </SP_Areas>
  <SP_Characteristics>
    <StaticSpeedProfile>
      <StaticSpeedProfileStart SSP_Speed="80"/>
      <StaticSpeedProfileChange location="600" SSP_Speed="120"/>
      <StaticSpeedProfileChange location="6500" SSP_Speed="100"/>
    </StaticSpeedProfile>
    <Gradient>
      <GradientStart gradientValue="2" gradientDirection="Uphill"/>
      <GradientChange location="1200" gradientValue="6.5" gradientDirection="Uphill"/>
      <GradientChange location="3900" gradientValue="9" gradientDirection="Uphill"/>
      <GradientChange location="6300" gradientValue="3" gradientDirection="Uphill"/>
    </Gradient>
    <Curves>
      <CurveStart curveRadius="0"/>
      <CurveChange location="700" curveRadius="1200" curveDirection="Right"/>
      <CurveChange location="1300" curveRadius="0"/>
      <CurveChange location="3200" curveRadius="950" curveDirection="Left"/>
      <CurveChange location="3900" curveRadius="0"/>
      <CurveChange location="6600" curveRadius="700" curveDirection="Right"/>
      <CurveChange location="6900" curveRadius="0"/>
    </Curves>
    <SuperElevation>
      <SuperElevationStart superElevationValue="0"/>
      <SuperElevationChange location="700" superElevationValue="0.07"/>
      <SuperElevationChange location="1300" superElevationValue="0"/>
      <SuperElevationChange location="3200" superElevationValue="0.085"/>
      <SuperElevationChange location="3900" superElevationValue="0"/>
      <SuperElevationChange location="6600" superElevationValue="0.12"/>
      <SuperElevationChange location="6900" superElevationValue="0"/>
    </SuperElevation>
    <RatedVoltage>
      <RatedVoltageStart voltageValue="15000" frequency="16.7"/>
    </RatedVoltage>
    <CurrentLimitation>
      <CurrentLimitationStart maxCurValue="600"/>
    </CurrentLimitation>
  </SP_Characteristics>
</SegmentProfile>
