<?xml version="1.0" encoding="UTF-8"?>
<Haendelsesbesked xmlns="urn:oio:besked:kuvert:1.0">
  <BeskedId>
    <UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0"></UUIDIdentifikator>
  </BeskedId>
  <BeskedVersion>1.0</BeskedVersion>
  <Beskedkuvert>
    <Filtreringsdata>
      <Beskedtype>
        <UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0">7654895c-a3f3-4c77-8afd-4c77330f963c</UUIDIdentifikator>
      </Beskedtype>
    </Filtreringsdata>
    <Leveranceinformation>
    </Leveranceinformation>
  </Beskedkuvert>
  <Beskeddata>
    <Base64 xmlns="urn:oio:besked:kuvert:1.0" content-type="text/plain" encoding="UTF-8">dGV4dA==</Base64>
  </Beskeddata>
</Haendelsesbesked>
