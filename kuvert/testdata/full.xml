<?xml version="1.0" encoding="UTF-8"?>
<!-- Every element of the schema. The people, numbers and signatures are made up. -->
<k:Haendelsesbesked xmlns:k="urn:oio:besked:kuvert:1.0" xmlns:sd="urn:oio:sagdok:3.0.0" xmlns:ds="http://www.w3.org/2000/09/xmldsig#" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:px="urn:example:person" xmlns:tx="urn:example:typer">
  <k:BeskedId><sd:UUIDIdentifikator>0a000000-0000-4000-8000-0000000000b1</sd:UUIDIdentifikator></k:BeskedId>
  <k:BeskedVersion>1.0</k:BeskedVersion>
  <k:Beskedkuvert>
    <k:Filtreringsdata>
      <k:Beskedtype><sd:UUIDIdentifikator>0a000000-0000-4000-8000-0000000000b2</sd:UUIDIdentifikator></k:Beskedtype>
      <k:BeskedAnsvarligAktoer><sd:UUIDIdentifikator>ansvarlig</sd:UUIDIdentifikator></k:BeskedAnsvarligAktoer>
      <k:TilladtModtager><sd:URNIdentifikator>urn:oio:cvr-nr:12345678</sd:URNIdentifikator></k:TilladtModtager>
      <k:TilladtModtager><sd:URNIdentifikator>urn:oio:cvr:87654321</sd:URNIdentifikator></k:TilladtModtager>
      <k:RelateretObjekt>
        <k:ObjektId><sd:URNIdentifikator>urn:oio:cpr-nr:3102801111</sd:URNIdentifikator></k:ObjektId>
        <k:ObjektType><sd:UUIDIdentifikator>person</sd:UUIDIdentifikator></k:ObjektType>
        <k:ObjektRolle><sd:URNIdentifikator>urn:example:værge</sd:URNIdentifikator></k:ObjektRolle>
      </k:RelateretObjekt>
      <k:ObjektRegistrering>
        <k:ObjektRegistreringId><sd:UUIDIdentifikator>registrering</sd:UUIDIdentifikator></k:ObjektRegistreringId>
        <k:RegistreringsAktoer><sd:UUIDIdentifikator>aktoer</sd:UUIDIdentifikator></k:RegistreringsAktoer>
        <k:Registreringstidspunkt><sd:TidsstempelDatoTid>2026-07-01T08:00:00</sd:TidsstempelDatoTid></k:Registreringstidspunkt>
        <k:ObjektAnsvarligMyndighed><sd:URNIdentifikator>urn:oio:cvr-nr:11223344</sd:URNIdentifikator></k:ObjektAnsvarligMyndighed>
        <k:ObjektId><sd:URNIdentifikator>urn:oio:cpr-nr:3002202222</sd:URNIdentifikator></k:ObjektId>
        <k:ObjektType><sd:UUIDIdentifikator>barn</sd:UUIDIdentifikator></k:ObjektType>
        <k:ObjektHandling><sd:UUIDIdentifikator>flytning</sd:UUIDIdentifikator></k:ObjektHandling>
        <k:OpgaveEmne><sd:URNIdentifikator>urn:oio:kle:23.05.04</sd:URNIdentifikator></k:OpgaveEmne>
        <k:ObjektRegistreringLokalUdvidelse>
          <k:AfsenderSystemSignatur>
            <ds:Signature Id="afsender">
              <ds:SignedInfo>
                <ds:CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
                <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
                <ds:Reference URI="">
                  <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>
                  <ds:DigestValue>AQID</ds:DigestValue>
                </ds:Reference>
              </ds:SignedInfo>
              <ds:SignatureValue>BAUG</ds:SignatureValue>
            </ds:Signature>
          </k:AfsenderSystemSignatur>
          <px:Sagsnummer>S-17</px:Sagsnummer>
        </k:ObjektRegistreringLokalUdvidelse>
      </k:ObjektRegistrering>
      <k:TvaergaaendeProces><sd:UUIDIdentifikator/></k:TvaergaaendeProces>
    </k:Filtreringsdata>
    <k:Leveranceinformation>
      <k:Dannelsestidspunkt><sd:TidsstempelDatoTid>2026-07-01T06:00:01.1234567Z</sd:TidsstempelDatoTid></k:Dannelsestidspunkt>
      <k:TransaktionsId><sd:UUIDIdentifikator>0a000000-0000-4000-8000-0000000000b3</sd:UUIDIdentifikator></k:TransaktionsId>
      <k:Kildesystem><sd:UUIDIdentifikator>kilde</sd:UUIDIdentifikator></k:Kildesystem>
      <k:KildesystemIPAdresse>192.0.2.17</k:KildesystemIPAdresse>
      <k:KildesystemAkkreditiver>hemmelig</k:KildesystemAkkreditiver>
      <k:Sikkerhedsklassificering><sd:UUIDIdentifikator>fortrolig</sd:UUIDIdentifikator></k:Sikkerhedsklassificering>
      <k:Leveranceruter>
        <k:Leverancerute>
          <k:Fordelingssystem><sd:UUIDIdentifikator>fordeler</sd:UUIDIdentifikator></k:Fordelingssystem>
          <k:ModtagelsesTidspunkt><sd:TidsstempelDatoTid>2026-07-01T08:00:02+02:00</sd:TidsstempelDatoTid></k:ModtagelsesTidspunkt>
          <k:LeveranceTidspunkt><sd:TidsstempelDatoTid>2026-07-01T08:00:03+02:00</sd:TidsstempelDatoTid></k:LeveranceTidspunkt>
          <k:ModtagetFraSystem><sd:UUIDIdentifikator>fra</sd:UUIDIdentifikator></k:ModtagetFraSystem>
          <k:ErLeveretIHenholdTil><sd:UUIDIdentifikator>abonnement</sd:UUIDIdentifikator></k:ErLeveretIHenholdTil>
          <k:LeveranceruteLokalUdvidelse>
            <k:AntalLeveranceforsoeg>3</k:AntalLeveranceforsoeg>
            <px:Knude>2</px:Knude>
          </k:LeveranceruteLokalUdvidelse>
        </k:Leverancerute>
      </k:Leveranceruter>
      <k:LeveranceinformationLokalUdvidelse>
        <k:BeskedfordelerSignatur>
          <ds:Signature Id="fordeler">
            <ds:SignedInfo Id="info">
              <ds:CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
              <ds:SignatureMethod Algorithm="urn:example:hmac"><ds:HMACOutputLength>256</ds:HMACOutputLength></ds:SignatureMethod>
              <ds:Reference URI="#objekt" Type="urn:example:type">
                <ds:Transforms>
                  <ds:Transform Algorithm="urn:example:filter"><ds:XPath>/*</ds:XPath><px:Parameter/></ds:Transform>
                </ds:Transforms>
                <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>
                <ds:DigestValue>AQ==</ds:DigestValue>
              </ds:Reference>
            </ds:SignedInfo>
            <ds:SignatureValue Id="vaerdi">AQI=</ds:SignatureValue>
            <ds:KeyInfo>
              <ds:KeyName>Andeby</ds:KeyName>
              <ds:KeyValue><ds:RSAKeyValue><ds:Modulus>AQAB</ds:Modulus><ds:Exponent>AQAB</ds:Exponent></ds:RSAKeyValue></ds:KeyValue>
              <ds:KeyValue><ds:DSAKeyValue><ds:P/><ds:Q/><ds:G/><ds:Y/><ds:J/><ds:Seed/><ds:PgenCounter/></ds:DSAKeyValue></ds:KeyValue>
              <ds:RetrievalMethod URI="urn:example:noegle"/>
              <ds:X509Data>
                <ds:X509IssuerSerial><ds:X509IssuerName>CN=Andeby</ds:X509IssuerName><ds:X509SerialNumber>42</ds:X509SerialNumber></ds:X509IssuerSerial>
                <ds:X509SKI/><ds:X509SubjectName/><ds:X509Certificate>AQAB</ds:X509Certificate><ds:X509CRL/>
              </ds:X509Data>
              <ds:PGPData><ds:PGPKeyID/><ds:PGPKeyPacket/></ds:PGPData>
              <ds:SPKIData><ds:SPKISexp/><px:Ekstra/></ds:SPKIData>
              <ds:MgmtData/>
            </ds:KeyInfo>
            <ds:Object Id="objekt" MimeType="text/xml" Encoding="urn:example:kodning">
              <ds:Manifest><ds:Reference><ds:DigestMethod Algorithm="urn:example:digest"/><ds:DigestValue/></ds:Reference></ds:Manifest>
              <ds:SignatureProperties><ds:SignatureProperty Target="#fordeler"><px:Tid><px:Dag/></px:Tid></ds:SignatureProperty></ds:SignatureProperties>
            </ds:Object>
          </ds:Signature>
        </k:BeskedfordelerSignatur>
        <px:Prioritet>høj</px:Prioritet>
      </k:LeveranceinformationLokalUdvidelse>
    </k:Leveranceinformation>
    <k:Modtagerhandling>
      <k:Handling><sd:UUIDIdentifikator>kvitter</sd:UUIDIdentifikator></k:Handling>
      <k:Responsmodtager><sd:UUIDIdentifikator>svar</sd:UUIDIdentifikator></k:Responsmodtager>
    </k:Modtagerhandling>
    <k:GyldighedFra><sd:TidsstempelDatoTid>2026-01-15T00:00:00</sd:TidsstempelDatoTid></k:GyldighedFra>
    <k:GyldighedTil><sd:GraenseIndikator>true</sd:GraenseIndikator></k:GyldighedTil>
  </k:Beskedkuvert>
  <k:Beskeddata>
    <px:Person xsi:type="tx:Borger" kilde="folkeregister" aktiv="ja">
      <px:Navn>Åse Ærø &amp; søn</px:Navn>
      <px:Nummer>3002202222</px:Nummer>
    </px:Person>
    <Notat>Flyttet til Andeby</Notat>
  </k:Beskeddata>
  <k:Beskeddata>
    <Base64 xmlns="urn:besked:kuvert:1.0" content-type="text/plain" encoding="UTF-8" file-type=".txt">UsO4ZGdyw7hkIG1lZCBmbMO4ZGU=</Base64>
  </k:Beskeddata>
</k:Haendelsesbesked>
