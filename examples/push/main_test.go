package main

func Example() {
	main()
	// Output:
	// attempt 1 fails, so the broker is told to try later
	// attempt 2 succeeds
	// the message and its duplicate got 2 answers with status 20
}
