package oces

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"hash"
)

const (
	encryptedKeyType = "ENCRYPTED PRIVATE KEY"
	oidPBES2         = "1.2.840.113549.1.5.13"
	oidPBKDF2        = "1.2.840.113549.1.5.12"
	// maxIterations keeps a damaged count from stalling the program. OpenSSL uses 2,048.
	maxIterations = 5_000_000
)

var (
	errDamagedKey = fmt.Errorf("%w: the private key is damaged, or neither RSA, ECDSA nor Ed25519", ErrFormat)
	errKeyCipher  = fmt.Errorf("%w: the private key's encryption is not PBKDF2 with AES or 3DES; encrypt it anew with: openssl pkcs8 -topk8 -v2 aes-256-cbc -in FILE -out key.pem", ErrFormat)
)

var keyHashes = map[string]func() hash.Hash{
	"":                    sha1.New, // the default
	"1.2.840.113549.2.7":  sha1.New,
	"1.2.840.113549.2.9":  sha256.New,
	"1.2.840.113549.2.10": sha512.New384,
	"1.2.840.113549.2.11": sha512.New,
}

var keyCiphers = map[string]struct {
	keySize int
	create  func(key []byte) (cipher.Block, error)
}{
	"2.16.840.1.101.3.4.1.2":  {16, aes.NewCipher},
	"2.16.840.1.101.3.4.1.22": {24, aes.NewCipher},
	"2.16.840.1.101.3.4.1.42": {32, aes.NewCipher},
	"1.2.840.113549.3.7":      {24, des.NewTripleDESCipher},
}

func decodeKey(block *pem.Block, password string) (crypto.PrivateKey, error) {
	der, unreadable := block.Bytes, errDamagedKey
	var err error
	switch {
	case block.Type == encryptedKeyType:
		if der, err = decryptPKCS8(der, password); err != nil {
			return nil, err
		}
		unreadable = wrongPassword(password)
	case block.Headers["DEK-Info"] != "":
		unreadable = wrongPassword(password)
		//nolint:staticcheck // The format is weak, but it is what older OpenSSL wrote.
		if der, err = x509.DecryptPEMBlock(block, []byte(password)); err != nil {
			return nil, unreadable
		}
	}
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	return nil, unreadable
}

type encryptedKey struct {
	Algorithm pkix.AlgorithmIdentifier
	Data      []byte
}

func isEncryptedKey(der []byte) bool { return unmarshal(der, &encryptedKey{}) }

// decryptPKCS8 undoes PBES2 (RFC 8018), which "openssl pkcs12" applies to the
// key unless told not to, and which the standard library does not read.
func decryptPKCS8(der []byte, password string) ([]byte, error) {
	var (
		key    encryptedKey
		scheme struct{ Derivation, Cipher pkix.AlgorithmIdentifier }
		kdf    struct {
			Salt       []byte
			Iterations int
			KeySize    int                      `asn1:"optional"`
			Hash       pkix.AlgorithmIdentifier `asn1:"optional"`
		}
		iv []byte
	)
	if !unmarshal(der, &key) {
		return nil, errDamagedKey
	}
	if key.Algorithm.Algorithm.String() != oidPBES2 || !unmarshal(key.Algorithm.Parameters.FullBytes, &scheme) ||
		scheme.Derivation.Algorithm.String() != oidPBKDF2 || !unmarshal(scheme.Derivation.Parameters.FullBytes, &kdf) ||
		!unmarshal(scheme.Cipher.Parameters.FullBytes, &iv) {
		return nil, errKeyCipher
	}
	newHash, knownHash := keyHashes[kdf.Hash.Algorithm.String()]
	suite, knownCipher := keyCiphers[scheme.Cipher.Algorithm.String()]
	if !knownHash || !knownCipher || kdf.Iterations < 1 || kdf.Iterations > maxIterations {
		return nil, errKeyCipher
	}

	derived, err := pbkdf2.Key(newHash, password, kdf.Salt, kdf.Iterations, suite.keySize)
	if err != nil {
		return nil, errKeyCipher
	}
	block, err := suite.create(derived)
	if err != nil {
		return nil, errKeyCipher
	}
	if len(iv) != block.BlockSize() || len(key.Data) == 0 || len(key.Data)%block.BlockSize() != 0 {
		return nil, errDamagedKey
	}
	plain := make([]byte, len(key.Data))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(plain, key.Data)
	padding := int(plain[len(plain)-1])
	if padding == 0 || padding > block.BlockSize() {
		return nil, wrongPassword(password)
	}
	return plain[:len(plain)-padding], nil
}

func unmarshal[T any](der []byte, into *T) bool {
	_, err := asn1.Unmarshal(der, into)
	return err == nil
}
