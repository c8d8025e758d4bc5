<?xml version="1.0" encoding="UTF-8"?>
<Haendelsesbesked xmlns="urn:oio:besked:kuvert:1.0">
  <BeskedId>
    <UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0">refused</UUIDIdentifikator>
  </BeskedId>
  <BeskedVersion>1.0</BeskedVersion>
  <Beskedkuvert>
    <Filtreringsdata>
      <Beskedtype>
        <UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0">7654895c-a3f3-4c77-8afd-4c77330f963c</UUIDIdentifikator>
      </Beskedtype>
      <ObjektRegistrering>
        <ObjektAnsvarligMyndighed>
          <URNIdentifikator xmlns="urn:oio:sagdok:3.0.0">urn:oio:cvr-nr:12345678</URNIdentifikator>
        </ObjektAnsvarligMyndighed>
      </ObjektRegistrering>
    </Filtreringsdata>
    <Leveranceinformation>
      <TransaktionsId>
        <UUIDIdentifikator xmlns="urn:oio:sagdok:3.0.0">3CA4C059-0000-4000-8000-00000000000A</UUIDIdentifikator>
      </TransaktionsId>
    </Leveranceinformation>
  </Beskedkuvert>
  <Beskeddata>
    <p:note xmlns="" xmlns:p="urn:example" kind="test">blåbær</p:note>
  </Beskeddata>
</Haendelsesbesked>
