package main

func Example() {
	main()
	// Output:
	// 2026-1 was accepted
	// 2026-2 was refused with status 40: Ukendt beskedtype
	// 2026-3 was accepted, though the first reply was lost
	// a receiver got 2026-1
	// a receiver got 2026-3
}
