package infotorg_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/dueslag/dueslag/adgang/infotorg"
)

// A link in your own system takes the user into the population register.
func Example() {
	standIn := httptest.NewServer(new(server))
	defer standIn.Close()

	client, err := infotorg.NewClient(infotorg.Config{
		URL:           standIn.URL, // or infotorg.TestURL
		Systemnavn:    "Fagsystem",
		Brukernavn:    "TESTBRUKER",
		Passord:       passord,
		SharedAccount: true,
	})
	if err != nil {
		log.Fatal(err)
	}

	// Put this behind your own login: whoever reaches it gets into the account.
	link := func(w http.ResponseWriter, r *http.Request) {
		token, err := client.Login(r.Context(), infotorg.Request{Saksref: "user-17", Tjeneste: infotorg.DSF4})
		var url string
		if err == nil {
			url, err = token.URL()
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
		http.Redirect(w, r, url, http.StatusSeeOther)
	}

	click := httptest.NewRecorder()
	link(click, httptest.NewRequest(http.MethodGet, "/folkeregisteret", nil))
	for range 2 {
		page, err := http.Get(click.Header().Get("Location"))
		if err != nil {
			log.Fatal(err)
		}
		page.Body.Close()
		fmt.Println(page.Status)
	}
	// Output:
	// 200 OK
	// 401 Unauthorized
}
