%% Runs inside RabbitMQ once it has booted, and answers a line holding a queue's
%% name with "READY UNACKED CONSUMERS". AMQP cannot tell what is unacknowledged,
%% the management plugin's figures lag, and rabbitmqctl takes seconds a call.
{ok, Host} = inet:parse_address(os:getenv("COUNTS_HOST")),
Port = list_to_integer(os:getenv("COUNTS_PORT")),
Counts = fun(Name) ->
    {ok, Queue} = rabbit_amqqueue:lookup(rabbit_misc:r(<<"BF">>, queue, Name)),
    Keys = [messages_ready, messages_unacknowledged, consumers],
    Info = rabbit_amqqueue:info(Queue, Keys),
    io_lib:format("~b ~b ~b~n", [proplists:get_value(Key, Info) || Key <- Keys])
end,
Answer = fun(Socket) ->
    {ok, Line} = gen_tcp:recv(Socket, 0, 30000),
    gen_tcp:send(Socket, try Counts(string:chomp(Line)) catch _:_ -> "unknown\n" end)
end,
spawn(fun() ->
    {ok, Listener} = gen_tcp:listen(Port, [binary, {ip, Host}, {packet, line}, {active, false}, {reuseaddr, true}, {backlog, 128}]),
    (fun Serve() ->
        {ok, Socket} = gen_tcp:accept(Listener),
        spawn(fun() -> catch Answer(Socket), gen_tcp:close(Socket) end),
        Serve()
    end)()
end).
