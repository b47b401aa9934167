<?xml version='1.0' encoding='UTF-8'?>
<SegmentProfile SP_ID="DOR-ESC" SP_VersionMajor="1" SP_VersionMinor="0" SP_Length="8600" SP_Name="Dornhelm - Eschgrund" SP_Status="Valid">
  <SP_Zone>
    <IM_ID>9901</IM_ID>
  </SP_Zone>
  <SP_Points>
    <VirtualBalise identifier="DOR-ESC_V0" location="0">
      <VirtualBalisePosition latitude="50.115071" longitude="9.545182" altitude="316.9"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V1000000" location="1000">
      <VirtualBalisePosition latitude="50.122028" longitude="9.554038" altitude="314.9"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V2000000" location="2000">
      <VirtualBalisePosition latitude="50.128985" longitude="9.562895" altitude="307.1"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V2300000" location="2300">
      <VirtualBalisePosition latitude="50.130814" longitude="9.565961" altitude="304.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V2600000" location="2600">
      <VirtualBalisePosition latitude="50.132044" longitude="9.56968" altitude="302"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V3000000" location="3000">
      <VirtualBalisePosition latitude="50.133242" longitude="9.574956" altitude="298.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V4000000" location="4000">
      <VirtualBalisePosition latitude="50.136235" longitude="9.588145" altitude="290.1"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V5000000" location="5000">
      <VirtualBalisePosition latitude="50.139228" longitude="9.601334" altitude="281.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V5500000" location="5500">
      <VirtualBalisePosition latitude="50.140725" longitude="9.60793" altitude="276.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V5750000" location="5750">
      <VirtualBalisePosition latitude="50.14173" longitude="9.611048" altitude="273.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V6000000" location="6000">
      <VirtualBalisePosition latitude="50.1432" longitude="9.613682" altitude="270.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V7000000" location="7000">
      <VirtualBalisePosition latitude="50.149891" longitude="9.623026" altitude="258.3"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V7800000" location="7800">
      <VirtualBalisePosition latitude="50.155244" longitude="9.630502" altitude="250.8"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V7900000" location="7900">
      <VirtualBalisePosition latitude="50.15584" longitude="9.631545" altitude="250.6"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V8000000" location="8000">
      <VirtualBalisePosition latitude="50.156274" longitude="9.632767" altitude="250.5"/>
    </VirtualBalise>
    <VirtualBalise identifier="DOR-ESC_V8600000" location="8600">
      <VirtualBalisePosition latitude="50.15835" longitude="9.640517" altitude="249.6"/>
    </VirtualBalise>
  </SP_Points>
  <SP_Characteristics>
    <StaticSpeedProfile>
      <StaticSpeedProfileStart SSP_Speed="100"/>
      <StaticSpeedProfileChange location="1400" SSP_Speed="120"/>
      <StaticSpeedProfileChange location="7700" SSP_Speed="80"/>
    </StaticSpeedProfile>
    <Gradient>
      <GradientStart gradientValue="2" gradientDirection="Downhill"/>
      <GradientChange location="1100" gradientValue="8.5" gradientDirection="Downhill"/>
      <GradientChange location="5200" gradientValue="12" gradientDirection="Downhill"/>
      <GradientChange location="7600" gradientValue="1.5" gradientDirection="Downhill"/>
    </Gradient>
    <Curves>
      <CurveStart curveRadius="0"/>
      <CurveChange location="2000" curveRadius="1100" curveDirection="Right"/>
      <CurveChange location="2600" curveRadius="0"/>
      <CurveChange location="5500" curveRadius="1000" curveDirection="Left"/>
      <CurveChange location="6000" curveRadius="0"/>
      <CurveChange location="7800" curveRadius="450" curveDirection="Right"/>
      <CurveChange location="8000" curveRadius="0"/>
    </Curves>
    <SuperElevation>
      <SuperElevationStart superElevationValue="0"/>
      <SuperElevationChange location="2000" superElevationValue="0.075"/>
      <SuperElevationChange location="2600" superElevationValue="0"/>
      <SuperElevationChange location="5500" superElevationValue="0.08"/>
      <SuperElevationChange location="6000" superElevationValue="0"/>
      <SuperElevationChange location="7800" superElevationValue="0.15"/>
      <SuperElevationChange location="8000" superElevationValue="0"/>
    </SuperElevation>
    <RatedVoltage>
      <RatedVoltageStart voltageValue="15000" frequency="16.7"/>
    </RatedVoltage>
    <CurrentLimitation>
      <CurrentLimitationStart maxCurValue="600"/>
    </CurrentLimitation>
  </SP_Characteristics>
</SegmentProfile>
