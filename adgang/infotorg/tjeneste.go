package infotorg

// Tjeneste is the code of a service that opens after the login.
type Tjeneste string

// The services that infotorg lists.
const (
	MULTIS Tjeneste = "MULTIS" // search across registers
	EGRAPP Tjeneste = "EGRAPP" // reports that combine registers
	EDR    Tjeneste = "EDR"    // the land register
	EDV30  Tjeneste = "EDV30"  // property values
	IFL    Tjeneste = "IFL"    // Infoland; takes an [Eiendom] look-up
	ITU    Tjeneste = "ITU"    // failed distraints and wage deductions
	DSF4   Tjeneste = "DSF4"   // the population register; takes a [Person] look-up
	DSFJUS Tjeneste = "DSFJUS" // the population register, for the justice sector
	AAREG  Tjeneste = "AAREG"  // employers and employees
	DEK2   Tjeneste = "DEK2"   // directory enquiries (1881)
	TKB    Tjeneste = "TKB"    // the business telephone directory
	DSM2   Tjeneste = "DSM2"   // the motor vehicle register
	BBV    Tjeneste = "BBV"    // used-car values
	OFV    Tjeneste = "OFV"    // OFV's vehicle data
	SBR    Tjeneste = "SBR"    // the small-boat register
	TFFW   Tjeneste = "TFFW"   // TFFAuto
	DB     Tjeneste = "DB"     // credit ratings (Soliditet)
	ITP    Tjeneste = "ITP"    // infotorgPerson
	ENH    Tjeneste = "ENH"    // legal entities and businesses
	LOS    Tjeneste = "LOS"    // charges on movable property
	EBR    Tjeneste = "EBR"    // the European Business Register
	LKNP   Tjeneste = "LKNP"   // tax assessments, for the private sector
	LKNO   Tjeneste = "LKNO"   // tax assessments, for the public sector
)

var tjenester = []Tjeneste{
	MULTIS, EGRAPP, EDR, EDV30, IFL, ITU, DSF4, DSFJUS, AAREG, DEK2, TKB, DSM2,
	BBV, OFV, SBR, TFFW, DB, ITP, ENH, LOS, EBR, LKNP, LKNO,
}
