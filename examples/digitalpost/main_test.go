package main

func Example() {
	main()
	// Output:
	// 6c1f0a52-8d0e-4b7a-9a31-5e2f4c7d9b01 was delivered
	// 6c1f0a52-8d0e-4b7a-9a31-5e2f4c7d9b02 failed with code 4007
	// brev-17 is at "Modtaget Post Danmark" in Fysisk Post
	// 1 of another type is in the quarantine, to be replayed once it has a route
}
